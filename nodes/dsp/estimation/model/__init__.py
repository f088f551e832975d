"""What the samples are taken to be: a regression on earlier samples and recent symbols, or Poisson counts."""
