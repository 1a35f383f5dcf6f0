"""What the server holds: routes, stored studies, their view models, runs and uploads."""
