"""An analyst's own worksheet: comparing a book with it, and drafting a clause from it."""
