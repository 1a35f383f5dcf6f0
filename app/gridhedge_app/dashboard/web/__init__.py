"""The server: its routes, its login, and the page of each browser tab."""
