"""Reading producers' events into the ledger."""
