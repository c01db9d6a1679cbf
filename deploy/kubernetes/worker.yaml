apiVersion: apps/v1
kind: Deployment
metadata:
  name: taskreel-worker
spec:
  # worker-scaling.yaml sets the number of replicas.
  selector:
    matchLabels: { app: taskreel-worker }
  template:
    metadata:
      labels: { app: taskreel-worker }
    spec:
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app: taskreel-worker }
      containers:
        - name: taskreel
          image: taskreel
          # Name your own image and module here.
          args: [worker, /opt/taskreel/dist/cli/demo/tasks.js]
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            limits: { memory: 2Gi }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: taskreel-worker
spec:
  maxUnavailable: 25%
  selector:
    matchLabels: { app: taskreel-worker }
