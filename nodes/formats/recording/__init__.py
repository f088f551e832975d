"""SigMF recordings: our own, and those of other programs."""
