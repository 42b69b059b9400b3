"""Measurements and long fault runs. docs/performance.md has their results."""
