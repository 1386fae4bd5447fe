global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: internd
    scheme: https
    tls_config:
      ca_file: /run/secrets/tls_ca
      # The nodes are found by their addresses, and share this name.
      server_name: internd
    authorization:
      credentials_file: /run/secrets/internd_read_token
    static_configs:
      - targets: ['internd:7070']
    # The nodes of the cluster profile, when it is up.
    dns_sd_configs: [{ names: [internd-cluster], type: A, port: 7070 }]
