apiVersion: apps/v1
kind: Deployment
metadata:
  name: taskreel-retention
spec:
  replicas: 1
  selector:
    matchLabels: { app: taskreel-retention }
  template:
    metadata:
      labels: { app: taskreel-retention }
    spec:
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app: taskreel-retention }
      containers:
        - name: taskreel
          image: taskreel
          args: [retention]
          resources:
            requests: { cpu: 50m, memory: 192Mi }
            limits: { memory: 512Mi }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: taskreel-retention
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: taskreel-retention }
