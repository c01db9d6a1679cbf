# Prometheus alert rules. docs/observability.md says what to do about each.
groups:
  - name: taskreel
    rules:
      - alert: TaskreelNotReady
        expr: taskreel_ready == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} cannot do its work. Its /ready says why.'

      - alert: TaskreelNoWorker
        expr: >-
          max by (task_type, version) (taskreel_queue_depth) > 0
          and max by (task_type, version) (taskreel_workers) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: 'Tasks of {{ $labels.task_type }} wait, and no worker serves version {{ $labels.version }}.'

      - alert: TaskreelHandOffsStuck
        expr: >-
          max by (source) (taskreel_pending_hand_offs) > 0
          unless on () sum(rate(taskreel_hand_offs_total[2m])) > 0
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: 'Records of {{ $labels.source }} wait, and no orchestrator is finishing any.'

      - alert: TaskreelStorageFilling
        expr: max(taskreel_storage_used_bytes) / min(taskreel_storage_limit_bytes) > 0.8
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: 'Storage is {{ $value | humanizePercentage }} full. New tasks are refused at 90%.'

      - alert: TaskreelBacklog
        expr: max by (task_type) (taskreel_queue_depth) > 100
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: '{{ $value }} tasks of {{ $labels.task_type }} wait for a worker.'

      - alert: TaskreelTasksFailing
        expr: >-
          sum by (task_type) (rate(taskreel_tasks_ended_total{outcome="failed"}[10m]))
          / sum by (task_type) (rate(taskreel_tasks_ended_total[10m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $value | humanizePercentage }} of {{ $labels.task_type }} tasks fail.'

      - alert: TaskreelTakeovers
        expr: sum by (task_type) (increase(taskreel_claims_total{kind="takeover"}[10m])) > 0
        for: 20m
        labels: { severity: warning }
        annotations:
          summary: 'Workers keep dying or stalling while they hold tasks of {{ $labels.task_type }}.'

      - alert: TaskreelSlowCommits
        expr: histogram_quantile(0.99, sum by (le) (rate(taskreel_commit_duration_seconds_bucket[5m]))) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'One commit in a hundred takes over {{ $value | humanizeDuration }}.'

      - alert: TaskreelServerErrors
        expr: sum by (code) (rate(taskreel_request_errors_total{code=~"INTERNAL_ERROR|SERVICE_UNAVAILABLE"}[5m])) > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'Gateways answer {{ $value | humanize }} requests a second with {{ $labels.code }}.'
