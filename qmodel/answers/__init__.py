"""What solvers hand back, and how metrics are derived from it and checked."""
