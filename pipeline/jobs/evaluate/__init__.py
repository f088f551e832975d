"""The work of the `evaluate` command: many recordings through `decode`, into one table."""
