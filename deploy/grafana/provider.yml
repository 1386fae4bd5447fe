apiVersion: 1
providers:
  - name: internd
    type: file
    options:
      path: /etc/grafana/dashboards
