"""Reading a file format into rows of cells."""
