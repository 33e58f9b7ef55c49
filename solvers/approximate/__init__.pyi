from .error_bounds import FitError, fit_error
from .fit_errors import StrongStability

__all__ = ["FitError", "StrongStability", "fit_error"]
