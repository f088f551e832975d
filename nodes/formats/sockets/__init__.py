"""Readings that another program sends as messages."""
