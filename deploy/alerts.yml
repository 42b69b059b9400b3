# Prometheus alert rules. Scrape all copies of one ledger in one job, whose name starts with costbank.
groups:
  - name: costbank
    rules:
      - alert: CostbankDown
        expr: up{job=~"costbank.*"} == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} does not answer, or refuses the scraper's token."
      - alert: CostbankUnhealthy
        expr: costbank_healthy == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} is not well. Its /healthz says why."
      - alert: CostbankNotOneWriter
        expr: sum by (job) (costbank_writable) != 1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.job }} has {{ $value }} writers, and needs exactly one."
      - alert: CostbankFeedBehind
        expr: costbank_feed_backlog > 0 and costbank_writable == 1
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} holds events that a failover would lose."
      - alert: CostbankWriterSilent
        expr: time() - costbank_writer_heard_timestamp_seconds > 120
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "The mirror {{ $labels.instance }} does not hear from the writer."
      - alert: CostbankLagging
        expr: sum by (job, instance) (costbank_lag) > 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has not caught up with Kafka for half an hour."
      - alert: CostbankRejectsOpen
        expr: costbank_rejects_open > 0 and costbank_writable == 1
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: "Rejected messages on {{ $labels.instance }} hold up filings. See costbank rejects list."
      # This one needs the node exporter's systemd collector.
      - alert: CostbankBackupFailed
        expr: node_systemd_unit_state{name="costbank-backup.service", state="failed"} == 1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "The backup on {{ $labels.instance }} failed, or did not verify."
