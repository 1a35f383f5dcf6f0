"""What a page says: sentences, tables, map figures and HTML. It knows no browser session."""
