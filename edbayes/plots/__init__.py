"""Tables to axes. Nothing here computes a result."""
