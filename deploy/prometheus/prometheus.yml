global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: halfcent
    # Where web_token is set, add:
    # authorization:
    #   credentials_file: /run/secrets/halfcent_web_token
    static_configs:
      - targets: ["worker:6066"]
  - job_name: halfcent-archiver
    static_configs:
      - targets: ["archiver:6066"]
