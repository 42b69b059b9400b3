"""What HTTP and Kafka share in the running service: the writer, the workers and the status."""
