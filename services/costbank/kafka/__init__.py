"""Reading events from Kafka, and publishing the feed."""
