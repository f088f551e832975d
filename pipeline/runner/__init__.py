"""Feeding a node from its ports, and running a whole graph in one process."""
