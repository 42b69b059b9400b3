# The service listens beyond its container's loopback, so it needs a token before its first start:
#   docker compose run --rm costbank tokens create analyst --role filer
#   docker compose up -d
# The folder files, beside this one, is /files in the container. Its user there is 10001:
#   sudo install -d -o 10001 -g "$(id -g)" -m 2770 files
#   docker compose exec costbank costbank import /files/march.csv
#   docker compose exec costbank costbank backup /files/monday.db
services:
  kafka:
    image: apache/kafka:4.4.0
    restart: unless-stopped
    ports:
      - "127.0.0.1:9092:9092"
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,INNER://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INNER://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INNER:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INNER
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      test: ["CMD", "/opt/kafka/bin/kafka-broker-api-versions.sh", "--bootstrap-server", "kafka:19092"]
      interval: 15s
      timeout: 15s
      retries: 10

  costbank:
    build: .
    restart: unless-stopped
    user: costbank
    depends_on:
      kafka:
        condition: service_healthy
    ports:
      - "127.0.0.1:8420:8420"
    environment:
      COSTBANK_KAFKA: kafka:19092
      COSTBANK_ACK: feed
    volumes:
      - ledger:/data
      - ./files:/files
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8420/healthz')"]
      interval: 15s
      timeout: 5s
      retries: 4

volumes:
  kafka:
  ledger:
