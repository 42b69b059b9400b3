"""Users' files. All leniency about how people write things lives here."""
