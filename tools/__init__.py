"""Tools for developing costbank. They are not installed with it."""
