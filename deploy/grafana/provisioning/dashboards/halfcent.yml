apiVersion: 1
providers:
  - name: halfcent
    type: file
    options:
      path: /etc/grafana/dashboards
