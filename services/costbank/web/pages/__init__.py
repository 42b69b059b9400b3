"""The pages and forms for people."""
