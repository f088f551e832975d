"""Several senders in one channel: finding their packets, fitting their responses, and deciding their bits jointly."""
