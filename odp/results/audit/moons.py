"""What it costs a flyby of the planet to leave its moons out, which puts the planet at their common barycentre."""

from odp.dynamics.built_in_moons import planet_offset_km
from odp.estimation.estimate import Estimate
from odp.estimation.verdict import Doubt
from odp.results.audit.findings import MOST_SIGMAS
from odp.results.types import FitSummary

_LEAST_KM = 1e-3


def with_left_out_moons(summary: FitSummary, estimate: Estimate) -> FitSummary:
    """With real data it is a doubt. A simulation's truth lacks the moons too, so there it is only a note."""
    arc, system = estimate.arc, estimate.dynamics.system
    flybys = {name: each for name, each in summary.targets.items() if each.body == arc.planet}
    if not (flybys and system.left_out and arc.filter.audit):
        return summary
    offset_km = planet_offset_km(system.kernels, system.left_out)
    name = min(flybys, key=lambda each: flybys[each].smaa_km)
    if offset_km < max(MOST_SIGMAS * (sigma_km := flybys[name].smaa_km), _LEAST_KM):
        return summary
    message = (
        f"Without the states of {', '.join(system.left_out)}, {arc.catalog.title(arc.planet)} is misplaced by up to "
        f"{offset_km:,.4g} km, and the B-plane of {name} with it. Give their states, as in [moons] spk."
    )
    if summary.simulated or not estimate.residuals:
        return summary.with_remarks(notes=[message])
    sigmas = offset_km / sigma_km if sigma_km else None
    return summary.with_findings([Doubt(kind="omitted_moons", message=message, target=name, effect_sigmas=sigmas)])
