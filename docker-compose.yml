# NATS and the four services on one machine. See docs/deployment.md.
#
#   export TASKREEL_JWT_SECRET=$(openssl rand -hex 32)
#   docker compose up --build --wait
#
# With traces, metrics and a dashboard:
#
#   OTEL_EXPORTER_OTLP_ENDPOINT=http://collector:4318 docker compose --profile observability up --build --wait

x-environment: &environment
  TASKREEL_NATS_URL: nats://nats:4222
  TASKREEL_HEALTH_HOST: 0.0.0.0
  TASKREEL_HEALTH_PORT: '8081'
  OTEL_EXPORTER_OTLP_ENDPOINT: ${OTEL_EXPORTER_OTLP_ENDPOINT:-}

x-service: &service
  build:
    context: .
    dockerfile: deploy/Dockerfile
  environment: *environment
  depends_on:
    nats:
      condition: service_healthy
  healthcheck:
    # No spaces, since Podman 4 splits the command at each one.
    test: [CMD, node, -e, "fetch('http://127.0.0.1:8081/ready').then(r=>process.exit(r.ok?0:1))"]
    interval: 5s
    timeout: 5s
    start_period: 30s
  restart: unless-stopped
  # Longer than --grace, so that a worker can hand its tasks over.
  stop_grace_period: 20s
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]

services:
  nats:
    image: nats:2.15-alpine
    command:
      [
        nats-server,
        --config,
        /etc/nats/single.conf,
        --store_dir,
        /data,
        --addr,
        0.0.0.0,
        --port,
        '4222',
        --http_port,
        '8222',
      ]
    environment:
      # So that streams wait for the disk side by side. See Durability in docs/deployment.md.
      GOMAXPROCS: '16'
    volumes:
      - ./deploy/nats/single.conf:/etc/nats/single.conf:ro
      - ./deploy/nats/probe.sh:/etc/nats/probe.sh:ro
      - nats-data:/data
    healthcheck:
      # It also ends a server that stopped writing at a full disk, once there is room, so that it is restarted.
      test: [CMD, sh, /etc/nats/probe.sh, health, '8222', /data]
      interval: 2s
      start_period: 30s
    restart: unless-stopped

  gateway:
    <<: *service
    command: [gateway]
    environment:
      <<: *environment
      TASKREEL_HOST: 0.0.0.0
      TASKREEL_PORT: '8000'
      TASKREEL_JWT_SECRET: ${TASKREEL_JWT_SECRET:?set it to 32 or more random characters}
    ports: ['127.0.0.1:${GATEWAY_PORT:-8000}:8000']

  orchestrator:
    <<: *service
    command: [orchestrator]

  worker:
    <<: *service
    command: [worker, /opt/taskreel/dist/cli/demo/tasks.js]
    deploy:
      replicas: ${WORKERS:-2}

  retention:
    <<: *service
    command: [retention]

  collector:
    profiles: [observability]
    image: otel/opentelemetry-collector:0.135.0
    command: [--config, /etc/otelcol/collector.yml]
    volumes: ['./deploy/observability/collector.yml:/etc/otelcol/collector.yml:ro']
    depends_on: [jaeger]

  jaeger:
    profiles: [observability]
    image: jaegertracing/jaeger:2.10.0
    ports: ['127.0.0.1:16686:16686']

  prometheus:
    profiles: [observability]
    image: prom/prometheus:v3.5.0
    volumes: ['./deploy/observability:/etc/prometheus:ro']
    ports: ['127.0.0.1:9090:9090']

  grafana:
    profiles: [observability]
    image: grafana/grafana:12.1.1
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: 'true'
    volumes:
      - ./deploy/observability/grafana/datasources.yml:/etc/grafana/provisioning/datasources/taskreel.yml:ro
      - ./deploy/observability/grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/taskreel.yml:ro
      - ./deploy/observability/grafana/dashboards:/etc/grafana/dashboards:ro
    ports: ['127.0.0.1:3000:3000']
    depends_on: [prometheus, jaeger]

volumes:
  nats-data:
