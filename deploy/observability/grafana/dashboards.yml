apiVersion: 1
providers:
  - name: Taskreel
    type: file
    options:
      path: /etc/grafana/dashboards
