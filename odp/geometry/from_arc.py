"""From an arc's tables to the values that geometry takes."""

from odp.arc.schema import Arc
from odp.geometry.limb import Star, StellarOccultation


def stellar_occultation(arc: Arc, name: str) -> StellarOccultation:
    table = arc.occultations[name]
    star, body = table.star, arc.bodies.get(table.body)
    return StellarOccultation(
        name,
        table.body,
        Star(star.ra, star.dec, star.sigma, star.proper_motion, star.parallax, star.epoch),
        table.near,
        table.window,
        table.limb_sigma,
        (body.ellipsoid_sigma if body else None) or (0.0, 0.0, 0.0),
    )
