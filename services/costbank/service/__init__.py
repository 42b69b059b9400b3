"""The process that `costbank serve` runs: it starts HTTP, Kafka and the balance keeper."""
