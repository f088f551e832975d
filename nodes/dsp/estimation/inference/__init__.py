"""Fitting that model to a trace by expectation maximisation, and carrying the fit forward."""
