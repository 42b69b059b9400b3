"""The feed: a topic of what the ledger accepted, which mirrors and restored backups follow."""
