"""Sending a message through a testbed, and receiving it."""
