global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: ['alerts*.yml']

scrape_configs:
  - job_name: taskreel
    # A service's name resolves to every one of its containers.
    dns_sd_configs:
      - names: [gateway, orchestrator, worker, retention]
        type: A
        port: 8081
        refresh_interval: 10s
    relabel_configs:
      - source_labels: [__meta_dns_name]
        target_label: service
