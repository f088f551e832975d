"""Measuring a channel at the resolution of its readings, given the releases that were found in them."""
