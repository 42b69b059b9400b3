"""The file door. All leniency about how people write things lives here."""
