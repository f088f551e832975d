"""A run in the browser. `hosting` is the way in; it alone can be imported without the `web` extra."""
