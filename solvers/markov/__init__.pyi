from .chains import ContinuousChain, DiscreteChain

__all__ = ["ContinuousChain", "DiscreteChain"]
