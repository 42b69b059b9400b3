"""Understanding a table: its header, its rows and what each cell means."""
