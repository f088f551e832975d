"""What theory says of a link: its filters and error rates, its best levels, and what a wanted error rate takes."""
