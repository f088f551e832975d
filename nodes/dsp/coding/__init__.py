"""The frame that carries a message, and its error-correcting codes. docs/frame.md is the specification."""
