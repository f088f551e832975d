"""What theory says of a link: its filters, their error rates, and the molecules that a wanted rate takes."""
