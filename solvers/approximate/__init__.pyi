from .error_bounds import FitError as FitError
from .error_bounds import fit_error as fit_error
from .fit_errors import StrongStability as StrongStability
