"""From a Network to what solvers work on: a flat Model, its features, and the compiled forms."""
