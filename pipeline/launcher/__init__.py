"""The parent's side of a run: starting, supervising and swapping nodes, and answering `status`."""
