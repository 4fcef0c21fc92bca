"""The table for places of the moons as seen from the Earth."""

from typing import Annotated

from odp.arc.fields import File, In, Positive, Table, Triple


class Astrometry(Table):
    """One file of astrometric places, on ICRF axes: of a moon alone, or from another body of the system."""

    file: File
    """A table of `time` and `body`, with `ra` and `dec`, or with `reference`, `east` and `north`."""
    sigma: Annotated[float, In("rad", positive=True)] | None = None
    """The sigma on each axis, for rows that give none."""
    sigma_scale: Positive = 1.0
    """A factor on every sigma of this file."""
    site: Annotated[Triple, In("km", 3)] | None = None
    """The telescope, in ITRF. Without it the places are geocentric, which matters little to relative ones."""
