"""The work of the `decode` command: one input, through the same nodes as any run, to bits."""
