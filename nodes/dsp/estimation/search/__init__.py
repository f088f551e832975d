"""Proposing readings of a trace, fitting each, and ranking them on the same raw readings."""
