# What the four services have in common, patched into each Deployment.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  template:
    metadata:
      annotations:
        prometheus.io/scrape: 'true'
        prometheus.io/port: '8081'
    spec:
      # Longer than TASKREEL_GRACE, so that a worker can hand its tasks over.
      terminationGracePeriodSeconds: 45
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      volumes:
        - { name: tmp, emptyDir: {} }
      containers:
        - name: taskreel
          envFrom:
            - configMapRef: { name: taskreel-settings }
          env:
            - name: NATS_PASSWORD
              valueFrom:
                secretKeyRef: { name: taskreel-nats, key: client-password }
            - name: TASKREEL_NATS_URL
              value: nats://taskreel:$(NATS_PASSWORD)@taskreel-nats:4222
          ports:
            - { name: health, containerPort: 8081 }
          startupProbe:
            httpGet: { path: /health, port: health }
            periodSeconds: 1
            failureThreshold: 60
          # /health does not depend on the broker, so an outage there restarts nothing.
          livenessProbe:
            httpGet: { path: /health, port: health }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /ready, port: health }
            periodSeconds: 5
            timeoutSeconds: 5
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
