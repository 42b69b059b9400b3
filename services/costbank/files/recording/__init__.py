"""Recording files' events in a ledger, or sending them to Kafka."""
