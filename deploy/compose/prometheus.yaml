global:
  scrape_interval: 15s
rule_files: [alerts.yaml]
scrape_configs:
  - job_name: universe-discovery
    static_configs:
      - targets: [replica-1:9090, replica-2:9090]
