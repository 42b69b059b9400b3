"""Running a book forward: its outlook, and the page that a board reads."""
