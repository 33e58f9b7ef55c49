"""Exact solutions of models with one long queue, as quasi-birth-death processes."""
