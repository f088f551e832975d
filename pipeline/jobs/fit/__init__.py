"""The work of the `fit` command: from one recording to the figures of its channel, and a link to simulate."""
