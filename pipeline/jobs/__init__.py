"""What a command does, as plain functions from a request to a result."""
