"""What a design rests on that its figures do not show."""

import numpy as np

from odp.arc.schema import Arc
from odp.core.constants import MM_PER_KM
from odp.maneuvers.aims import AtFlyby
from odp.maneuvers.decision import TrialPrediction
from odp.maneuvers.plan import Plan, maneuvers_of

_LONG_ELLIPSE = 0.2
"""A sigma of B, as a part of its length, beyond which the altitude is no longer linear in it."""


def remarks(arc: Arc, plan: Plan, prediction: TrialPrediction) -> tuple[list[str], list[str]]:
    """Warnings, and notes."""
    warnings, notes, estimate = [], [], prediction.estimate
    dispersion, encounter = prediction.dispersions[plan.target], arc.spacecraft.encounter
    arrival = dispersion.arrival
    designed, unseen_tdb_s = {burn.path for burn in plan.burns}, arc.epoch + (estimate.data_end_s or 0.0)
    for burn in maneuvers_of(arc):
        size_mm_s = np.linalg.norm(burn.written_km_s) * MM_PER_KM
        if burn.path in designed or not size_mm_s or not unseen_tdb_s < burn.tdb_s < arrival.tdb_s:
            continue
        executed = f"{burn.name} comes after the data, and is executed as written ({size_mm_s:,.1f} mm/s)"
        if any(name.startswith(f"{burn.path}.") for name in estimate.parameters.names):
            notes.append(f"{executed}. Its sigmas count as OD's.")
        else:
            warnings.append(f"{executed}. It has no sigmas, so the delivery leaves out its execution errors.")
    if any(key.startswith("targets.") for key in prediction.dispersions if key != plan.target):
        notes.append("A flyby on the way magnifies the errors. The delivery is linear, and no later burn mends it.")
    sigma_km = np.sqrt(np.trace(dispersion.total[:2, :2]))
    if isinstance(arrival, AtFlyby) and sigma_km > _LONG_ELLIPSE * np.linalg.norm(arrival.values[:2]):
        notes.append("The ellipse is long beside B, so the altitude's sigma is only a guide. Go by the probabilities.")
    if encounter is not None and not arc.spacecraft.position.value and encounter.time > plan.burns[0].tdb_s:
        notes.append(
            "The a priori state is propagated back from spacecraft.encounter through this burn, so writing the new "
            "Δv into the arc moves it. Give the state as a position and a velocity first."
        )
    return warnings, notes
