# kubectl apply -k deploy. It needs the two secrets that docs/deployment.md lists.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - kubernetes/nats.yaml
  - kubernetes/gateway.yaml
  - kubernetes/orchestrator.yaml
  - kubernetes/worker.yaml
  - kubernetes/retention.yaml
  # Needs KEDA and Prometheus. Without them, remove it and set the worker's replicas.
  - kubernetes/worker-scaling.yaml

patches:
  - path: kubernetes/service-pod.yaml
    target:
      kind: Deployment

images:
  - name: taskreel
    newName: registry.example.com/taskreel
    newTag: 0.1.0

configMapGenerator:
  - name: taskreel-nats
    files: [nats/cluster.conf, nats/cluster-limited.conf, nats/probe.sh]
  - name: taskreel-settings
    literals:
      - TASKREEL_REPLICAS=3
      - TASKREEL_HEALTH_HOST=0.0.0.0
      - TASKREEL_HEALTH_PORT=8081
      - TASKREEL_GRACE=30s
