"""Tables for designing a burn, and for the engines' execution errors."""

from typing import Annotated

from odp.arc.fields import Duration, In, Keys, OneOf, Table, Time, default
from odp.catalog.scope import current_catalog


class Design(Table):
    """How `odp maneuver` designs a burn or an impulse."""

    target: str | None = None
    """The target or occultation to aim at. By default, the first after the burn that has an `aim`."""
    cutoff: Time | None = None
    """The design uses no data received after this. By default it is `lead` before the burn."""
    lead: Duration = default("12 h")
    """How long before the burn the data end, unless `cutoff` is given."""
    engine: Annotated[str, OneOf("main", "thrusters")] | None = None
    """Whose execution errors apply. By default `main` for a `thrust` over 50 N or, without one, a Δv over 0.3 m/s."""
    together_with: str | None = None
    """A later burn, chosen with this one for the least total Δv."""
    keep: bool = False
    """Keep the Δv as written, and add the least that meets the aim: for a burn that also serves a later target."""
    next: str | None = None
    """The burn that would mend this one's errors, or its cancelling. By default, the next finite or designed burn."""
    max_dv: Annotated[float, In("km/s", positive=True)] = default("100 m/s")
    """An aim point that takes more than this is out of reach."""
    max_risk: Annotated[float, In("", positive=True)] = default("0.1 %")
    """The largest chance of an impact, or of passing under a `min_altitude`, that the advice accepts."""
    max_miss: Annotated[float, In("km", positive=True)] | None = None
    """The largest RMS miss that the science can bear. Without it, the advice takes any safe miss that saves Δv."""


class Engine(Table):
    """Gates's model of execution errors. The fixed and the proportional parts add in quadrature."""

    fixed: Annotated[float, In("km/s", non_negative=True)]
    """The sigma along the burn, whatever its size."""
    proportional: Annotated[float, In("", non_negative=True)]
    """The sigma along the burn, as a fraction of its size."""
    pointing_fixed: Annotated[float, In("km/s", non_negative=True)]
    """The sigma on each axis across the burn, whatever its size."""
    pointing: Annotated[float, In("rad", non_negative=True)]
    """The sigma of its direction, on each axis across it."""


class Engines(Table):
    """Execution errors. The defaults are the catalog's, which has only example values for the default spacecraft."""

    main: Engine | None = None
    """The main engine."""
    thrusters: Engine | None = None
    """The thrusters."""

    @classmethod
    def gather(cls, data: Keys) -> Keys:
        known = current_catalog().spacecraft.engines
        given = {name: data.get(name, {}) for name in known}
        return data | {name: {**known[name], **own} for name, own in given.items() if isinstance(own, dict)}
