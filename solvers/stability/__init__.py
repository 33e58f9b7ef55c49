"""Whether a network has a steady state."""
