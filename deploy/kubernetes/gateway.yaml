apiVersion: apps/v1
kind: Deployment
metadata:
  name: taskreel-gateway
spec:
  replicas: 2
  selector:
    matchLabels: { app: taskreel-gateway }
  template:
    metadata:
      labels: { app: taskreel-gateway }
    spec:
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app: taskreel-gateway }
      containers:
        - name: taskreel
          image: taskreel
          args: [gateway, --host, 0.0.0.0]
          env:
            - name: TASKREEL_JWT_SECRET
              valueFrom:
                secretKeyRef: { name: taskreel-auth, key: jwt-secret }
          ports:
            - { name: http, containerPort: 8000 }
          lifecycle:
            # Lets the Service stop sending new requests before the gateway stops taking them.
            preStop:
              exec:
                command: [sleep, '5']
          resources:
            requests: { cpu: 250m, memory: 256Mi }
            limits: { memory: 1Gi }
---
apiVersion: v1
kind: Service
metadata:
  name: taskreel-gateway
spec:
  selector: { app: taskreel-gateway }
  ports:
    - { name: http, port: 80, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: taskreel-gateway
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: taskreel-gateway }
