"""Fluid models: how a network fills and drains, and where it comes to rest."""
