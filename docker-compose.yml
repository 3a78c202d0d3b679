services:
  kafka:
    image: apache/kafka:4.2.1
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: HOST://:9092,CONTAINERS://:19092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,CONTAINERS://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,CONTAINERS:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: "2"
      KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS: "2"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_NUM_PARTITIONS: "4"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports:
      - 127.0.0.1:9092:9092
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      test: ["CMD", "/opt/kafka/bin/kafka-broker-api-versions.sh", "--bootstrap-server", "kafka:19092"]
      interval: 10s
      timeout: 10s
      retries: 12

  worker:
    build: .
    environment:
      HALFCENT_BROKER: kafka:19092
      HALFCENT_STATE_DIR: /var/lib/halfcent
      HALFCENT_ARCHIVE_URL: &archive postgresql://halfcent:halfcent@postgres/halfcent
      # The audit's temporary file can be large, and /tmp is in memory.
      SQLITE_TMPDIR: /var/lib/halfcent
    volumes:
      - state:/var/lib/halfcent
    ports:
      - 127.0.0.1:6066:6066
    depends_on:
      kafka:
        condition: service_healthy
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    restart: unless-stopped
    stop_grace_period: 15s
    healthcheck: &is_ready
      test: ["CMD", "python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:6066/readyz', timeout=2)"]
      interval: 5s
      timeout: 3s
      start_period: 60s

  postgres:
    image: postgres:17.6
    environment:
      POSTGRES_USER: halfcent
      POSTGRES_PASSWORD: halfcent
    volumes:
      - archive:/var/lib/postgresql/data
    healthcheck:
      # By TCP: while it sets itself up, the server answers on its socket alone.
      test: ["CMD", "pg_isready", "--host=127.0.0.1", "--username=halfcent"]
      interval: 5s
      timeout: 3s
      retries: 12

  archiver:
    build: .
    command: [archive]
    environment:
      HALFCENT_BROKER: kafka:19092
      HALFCENT_ARCHIVE_URL: *archive
      HALFCENT_ARCHIVE_PORT: "6066"
    depends_on:
      postgres:
        condition: service_healthy
      worker:
        condition: service_healthy
    read_only: true
    cap_drop: [ALL]
    restart: unless-stopped
    healthcheck: *is_ready

  prometheus:
    image: prom/prometheus:v3.5.0
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
    healthcheck:
      test: ["CMD", "wget", "-q", "--spider", "http://127.0.0.1:9090/-/ready"]
      interval: 10s
      timeout: 3s

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/halfcent.json
    ports:
      - 127.0.0.1:3000:3000
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on:
      prometheus:
        condition: service_healthy
    healthcheck:
      test: ["CMD", "wget", "-q", "--spider", "http://127.0.0.1:3000/api/health"]
      interval: 10s
      timeout: 3s

volumes:
  archive:
  kafka:
  state:
