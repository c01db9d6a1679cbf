apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: taskreel-nats
spec:
  serviceName: taskreel-nats-nodes
  replicas: 3
  # A node is ready only once it has a quorum, so all three must start together.
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app: taskreel-nats }
  template:
    metadata:
      labels: { app: taskreel-nats }
    spec:
      terminationGracePeriodSeconds: 60
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: DoNotSchedule
          labelSelector:
            matchLabels: { app: taskreel-nats }
        - maxSkew: 1
          topologyKey: topology.kubernetes.io/zone
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app: taskreel-nats }
      volumes:
        - name: config
          configMap: { name: taskreel-nats }
      containers:
        - name: nats
          image: nats:2.15-alpine
          command: [nats-server]
          args: [--config, /etc/nats/cluster.conf, --store_dir, /data, --http_port, '8222']
          env:
            # So that streams wait for the disk side by side. See Durability in docs/deployment.md.
            - name: GOMAXPROCS
              value: '16'
            - name: POD_NAME
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
            - name: CLIENT_SECRET
              valueFrom:
                secretKeyRef: { name: taskreel-nats, key: client-password }
            - name: ROUTE_SECRET
              valueFrom:
                secretKeyRef: { name: taskreel-nats, key: route-password }
            - { name: NODE_NAME, value: '"$(POD_NAME)"' }
            - { name: CLIENT_PASSWORD, value: '"$(CLIENT_SECRET)"' }
            - { name: ROUTE_PASSWORD, value: '"$(ROUTE_SECRET)"' }
            - { name: ROUTE_LISTEN, value: '"0.0.0.0:6222"' }
            - name: ROUTES
              value: >-
                ["nats://route:$(ROUTE_SECRET)@taskreel-nats-0.taskreel-nats-nodes:6222",
                "nats://route:$(ROUTE_SECRET)@taskreel-nats-1.taskreel-nats-nodes:6222",
                "nats://route:$(ROUTE_SECRET)@taskreel-nats-2.taskreel-nats-nodes:6222"]
            # Go's collector scans every subject, so it runs seldom until memory is short.
            - { name: GOGC, value: '300' }
            - { name: GOMEMLIMIT, value: 3GiB }
          ports:
            - { name: client, containerPort: 4222 }
            - { name: route, containerPort: 6222 }
            - { name: monitor, containerPort: 8222 }
          # Passes once every stream has caught up, so a rolling update never has two nodes behind.
          startupProbe:
            httpGet: { path: /healthz, port: monitor }
            periodSeconds: 5
            failureThreshold: 180
          readinessProbe:
            httpGet: { path: '/healthz?js-server-only=true', port: monitor }
          # Also fails for a node that stopped writing at a full disk, once there is room again.
          livenessProbe:
            exec:
              command: [sh, /etc/nats/probe.sh, live, '8222', /data]
            timeoutSeconds: 15
            failureThreshold: 6
          lifecycle:
            preStop:
              exec:
                command: [sh, -c, 'kill -USR2 1 && sleep 45']
          resources:
            requests: { cpu: '1', memory: 4Gi }
            limits: { memory: 4Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/nats }
            - { name: data, mountPath: /data }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 50Gi }
---
apiVersion: v1
kind: Service
metadata:
  name: taskreel-nats
spec:
  selector: { app: taskreel-nats }
  ports:
    - { name: client, port: 4222 }
---
apiVersion: v1
kind: Service
metadata:
  name: taskreel-nats-nodes
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app: taskreel-nats }
  ports:
    - { name: route, port: 6222 }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: taskreel-nats
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: taskreel-nats }
