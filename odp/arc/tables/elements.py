"""The table for a state that is given as orbital elements."""

from typing import Annotated, Self

from pydantic import model_validator

from odp.arc.fields import Angle, BadKey, In, Length, OneOf, Table, Time


class ElementsTable(Table):
    """Osculating elements at the epoch. They are about the planet, unless `center` names something else.

    Give two of the first four keys, the three angles, and one of the two anomalies or the time of periapsis.
    """

    semi_major_axis: Annotated[float, In("km")] | None = None
    """It is negative for a hyperbola."""
    eccentricity: Annotated[float, In("", non_negative=True)] | None = None
    """The eccentricity."""
    periapsis: Length | None = None
    """The least distance from the centre. It is not an altitude."""
    apoapsis: Length | None = None
    """The greatest distance from the centre."""
    inclination: Angle
    """The inclination to `plane`."""
    ascending_node: Angle
    """The longitude, or right ascension, of the ascending node."""
    argument_of_periapsis: Angle
    """The angle from that node to periapsis."""
    true_anomaly: Angle | None = None
    """The true anomaly at the epoch."""
    mean_anomaly: Angle | None = None
    """The mean anomaly at the epoch."""
    periapsis_time: Time | None = None
    """A time of periapsis on this conic."""
    plane: Annotated[str, OneOf("frame", "equator")] = "frame"
    """The x-y plane of the state's `frame`; or the centre's equator, with x at its ascending node on J2000's."""

    @model_validator(mode="after")
    def _one_conic(self) -> Self:
        self.exactly_one("true_anomaly", "mean_anomaly", "periapsis_time")
        if (
            sum(each is not None for each in (self.semi_major_axis, self.eccentricity, self.periapsis, self.apoapsis))
            != 2
        ):
            raise ValueError("give exactly two of semi_major_axis, eccentricity, periapsis and apoapsis")
        if self.semi_major_axis == 0:
            raise BadKey("semi_major_axis", "cannot be zero")
        periapsis_km, eccentricity = self.conic
        if periapsis_km <= 0 or eccentricity < 0:
            raise ValueError(
                "no conic has this size and shape. On an ellipse, periapsis ≤ semi_major_axis ≤ apoapsis. "
                "A hyperbola has a negative semi_major_axis, and no apoapsis"
            )
        return self

    @property
    def conic(self) -> tuple[float, float]:
        """The periapsis distance in km, and the eccentricity."""
        axis, e, least, most = self.semi_major_axis or 0.0, self.eccentricity, self.periapsis, self.apoapsis
        if e is not None:
            return least or (most * (1 - e) / (1 + e) if most else axis * (1 - e)), e
        if least and most:
            return least, (most - least) / (most + least)
        least = least or 2 * axis - (most or 0.0)
        return least, 1 - least / axis
