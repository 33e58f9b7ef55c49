"""Approximations whose error has been measured, and bounds that are proved.

`fit_error` tells how wrong a queue becomes when a phase-type law replaces its general one.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
