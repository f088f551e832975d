"""Text logs, from files, pipes and serial ports."""
