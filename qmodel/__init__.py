"""qmodel: a modelling language for queueing networks, with answers that say how far they can be trusted.

The public names are listed in `__init__.pyi`. Each is imported when first used, so that a small model
never waits for scipy, numba or matplotlib.
"""

import lazy_loader

from .model import Network

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.1.0"


def _picture(network: Network) -> str | None:
    from .render.pictures import notebook_picture

    return notebook_picture(network)


Network._picture = _picture
