"""Reaching the broker, and reading any topic from it."""
