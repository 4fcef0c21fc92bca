"""The doubts that an estimate's own figures raise."""

from odp.estimation.apriori_summary import AprioriSummary
from odp.estimation.estimate import Estimate, residual_warnings, strain_warnings
from odp.estimation.verdict import NOT_CONVERGED, Doubt
from odp.fitting.apriori.summary import apriori_warnings

OWN_KINDS = (NOT_CONVERGED, "apriori", "weights", "strained_apriori")
"""The doubts that each linearized run raises for itself. The others it shares with the run that was fitted."""


def own_doubts(estimate: Estimate, apriori: AprioriSummary | None) -> list[Doubt]:
    """Those that need no trajectory and no partials, so that a linearized run has them too."""
    messages = {
        NOT_CONVERGED: [] if estimate.converged else [_not_converged(estimate)],
        "apriori": apriori_warnings(apriori),
        "weights": residual_warnings(estimate.residuals),
        "strained_apriori": strain_warnings(estimate.parameters, estimate.values),
    }
    return [Doubt(kind=kind, message=message) for kind, own in messages.items() for message in own]


def _not_converged(estimate: Estimate) -> str:
    last = estimate.history[-1]
    return (
        f"The fit did not converge in {last.number} iteration(s): "
        f"its next step would be {last.step_sigmas:.3g} sigmas. "
        "Do not use these results. Raise filter.max_iterations, or check the prior and the model."
    )
