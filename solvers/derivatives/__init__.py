"""Derivatives of a steady state in its parameters. Each solver gives a metric's series along any line."""
