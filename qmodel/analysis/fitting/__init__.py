"""Phase-type laws from moments or from measured times."""

from .choice import fit
from .goodness import GoodnessOfFit, goodness_of_fit

__all__ = ["GoodnessOfFit", "fit", "goodness_of_fit"]
