"""Inside the process of one node."""
