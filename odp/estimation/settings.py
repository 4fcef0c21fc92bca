"""How a fit iterates, edits its data and searches its residuals."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FilterSettings:
    max_iterations: int = 30
    tolerance: float = 0.01
    """Converged when the next step would be shorter than this many sigmas."""
    edit_outliers: bool = True
    outlier_sigmas: float = 5.0
    scan: bool = True
    """Whether the residuals are searched for what the model lacks."""
    scan_false_alarm: float = 0.01
    """The chance that noise alone gives a find."""
    repair: bool = True
    """Whether a fault that is found in the data is allowed for, or only reported."""
