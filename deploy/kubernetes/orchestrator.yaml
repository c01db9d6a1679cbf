apiVersion: apps/v1
kind: Deployment
metadata:
  name: taskreel-orchestrator
spec:
  replicas: 2
  selector:
    matchLabels: { app: taskreel-orchestrator }
  template:
    metadata:
      labels: { app: taskreel-orchestrator }
    spec:
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app: taskreel-orchestrator }
      containers:
        - name: taskreel
          image: taskreel
          args: [orchestrator]
          resources:
            requests: { cpu: 250m, memory: 192Mi }
            limits: { memory: 512Mi }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: taskreel-orchestrator
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: taskreel-orchestrator }
