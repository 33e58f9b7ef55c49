"""The Markov compiler: what each feature means, as events over a state vector, and the chain that follows."""

from .chain import Chain, compile_chain, explore
from .events import Events
from .queues import Fences, Queue

__all__ = ["Chain", "Events", "Fences", "Queue", "compile_chain", "explore"]
