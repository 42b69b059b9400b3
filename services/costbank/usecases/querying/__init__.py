"""Querying a book: balances, bills, journal entries and events."""
