"""What costbank does. The commands, HTTP and Kafka call these, which know none of them."""
