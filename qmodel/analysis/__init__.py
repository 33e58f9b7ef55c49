"""Questions that are built on the registry: what if, what matters most, how sure, and what is best."""
