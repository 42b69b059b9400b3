"""Views of figures for people: tables, pages and workbooks."""
