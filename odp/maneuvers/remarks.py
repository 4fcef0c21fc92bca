"""What a design rests on that its figures do not show."""

import numpy as np

from odp.arc.schema import Arc
from odp.core.constants import MM_PER_KM
from odp.maneuvers.aims import AtFlyby
from odp.maneuvers.decision import Delivery
from odp.maneuvers.plan import Plan, maneuvers_of

_LONG_ELLIPSE = 0.2
"""A sigma of B, as a part of its length, beyond which the altitude is no longer linear in it."""


def remarks(arc: Arc, plan: Plan, burn: Delivery) -> tuple[list[str], list[str]]:
    """Warnings, and notes."""
    warnings, notes, estimate = [], [], burn.estimate
    arrival, encounter = burn.arrivals[plan.target], arc.spacecraft.encounter
    designed, unseen_tdb_s = {slot.path for slot in plan.slots}, arc.epoch + (estimate.data_end_s or 0.0)
    for slot in maneuvers_of(arc):
        size_mm_s = np.linalg.norm(slot.written_km_s) * MM_PER_KM
        if slot.path in designed or not size_mm_s or not unseen_tdb_s < slot.tdb_s < arrival.tdb_s:
            continue
        flies = f"{slot.name} comes after the data, and flies as written ({size_mm_s:,.1f} mm/s)"
        if any(name.startswith(f"{slot.path}.") for name in estimate.parameters.names):
            notes.append(f"{flies}. Its sigmas count as OD's.")
        else:
            warnings.append(f"{flies}. It has no sigmas, so the delivery leaves out its execution errors.")
    if any(key.startswith("targets.") for key in burn.arrivals if key != plan.target):
        notes.append("A flyby on the way magnifies the errors. The delivery is linear, and no later burn mends it.")
    sigma_km = np.sqrt(np.trace(burn.covariances[plan.target][1][:2, :2]))
    if isinstance(arrival, AtFlyby) and sigma_km > _LONG_ELLIPSE * np.linalg.norm(arrival.values[:2]):
        notes.append("The ellipse is long beside B, so the altitude's sigma is only a guide. Go by the probabilities.")
    if encounter is not None and not arc.spacecraft.position.value and encounter.time > plan.slots[0].tdb_s:
        notes.append(
            "The prior state is flown back from spacecraft.encounter through this burn, so writing the new Δv into the "
            "arc moves it. Give the state as a position and a velocity first."
        )
    return warnings, notes
