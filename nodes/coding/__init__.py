"""Nodes that frame and code messages, and undo that."""
