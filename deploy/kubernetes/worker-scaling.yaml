apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: taskreel-worker
spec:
  scaleTargetRef:
    name: taskreel-worker
  minReplicaCount: 2
  maxReplicaCount: 20
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        # An empty backlog does not mean idle workers, so they go one at a time.
        scaleDown:
          stabilizationWindowSeconds: 600
          policies:
            - { type: Pods, value: 1, periodSeconds: 120 }
  triggers:
    - type: prometheus
      metadata:
        serverAddress: http://prometheus.monitoring:9090
        # Several copies of a service report the same queues, so add up within a copy and take the largest.
        query: max(sum by (instance) (taskreel_queue_depth))
        # Waiting tasks per worker.
        threshold: '20'
