"""What all readers share: their options, their report, the choice of columns, and time."""
