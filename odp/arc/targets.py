"""Tables for the flybys that a solution is mapped to."""

from odp.arc.bodies import Pole
from odp.arc.fields import Duration, Moon, Table, Time, default


class Target(Table):
    """A flyby, to be mapped to its B-plane."""

    body: Moon
    """The moon that is passed."""
    near: Time
    """About when."""
    window: Duration = default("6 h")
    """How far from `near` the closest approach may lie."""
    pole: Pole = "ecliptic"
    """The pole that defines T: the J2000 ecliptic's, or the body's own."""
