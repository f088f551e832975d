"""Importance sampling: error rates that are too low to count. docs/studies.md explains the method."""
