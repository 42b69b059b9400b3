"""Recording events: the one way into a book, and exact copies of one."""
