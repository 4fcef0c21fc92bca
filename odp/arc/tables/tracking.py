"""Tables for radio tracking, for the stations that take it, and for its simulation."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from odp.arc.fields import (
    Angle,
    BadKey,
    Duration,
    Estimable,
    File,
    In,
    Keys,
    OneOf,
    Positive,
    Span,
    Station,
    Table,
    Time,
    Triple,
    Uncertain,
    default,
)
from odp.arc.tables.optical import SimulatedCampaign

Band = Annotated[str, OneOf("S", "X", "Ka")]
DataType = Annotated[str, OneOf("doppler", "doppler1", "doppler2", "doppler3", "range")]
Bias = Annotated[Estimable, Uncertain("km")]
_UPLINK_BANDS_HZ = (2.0e9, 2.15e9), (7.0e9, 7.4e9), (33e9, 36e9)


class SiteTable(Table):
    """A station that is not built in, or new coordinates for one that is."""

    position: Annotated[Triple, In("km", 3)]
    """Its ITRF93 position."""
    velocity: Annotated[Triple, In("km/s", 3)] = default("[0, 0, 0] m/yr")
    """Its plate motion."""
    epoch: Time = default("2003-01-01 00:00 TDB")
    """When the position holds."""


class Stations(Table):
    """The ground stations."""

    troposphere: bool = True
    """The seasonal troposphere, plus the corrections in `tracking.media`."""
    mapping: Annotated[str, OneOf("niell", "chao")] = "niell"
    """How zenith delays map to lower elevations."""
    tides: bool = True
    """Solid Earth tides."""
    position_error: Annotated[Estimable, Uncertain("km", 3)] | None = None
    """An ITRF93 offset for each station."""
    zenith_delay: Bias | None = None
    """An extra wet zenith delay for each pass."""
    sites: dict[Station, SiteTable] = default({})
    """More stations, of any name, like `[stations.sites.dss35]` or `[stations.sites.ht]`."""


class Weighted(Table):
    """What Doppler and range have in common."""

    downlink_bands: list[Band] | None = None
    """The bands to use. By default all, with X preferred where several share a time tag."""
    weight_factor: Positive = 3.36
    """Without `sigma`, each pass's sigma is this times its own RMS."""
    min_sun_angle: Angle | None = None
    """Leave out data at a smaller Sun-Earth-probe angle."""


class OneWay(Table):
    """The spacecraft's oscillator. Bias and drift are of the file's reference frequency: in an ODF, at S band."""

    frequency_bias: Annotated[Estimable, Uncertain("Hz")] = default("0 Hz")
    """Its frequency at the epoch, less the file's."""
    frequency_drift: Annotated[Estimable, Uncertain("Hz/s")] = default("0 Hz/s")
    """The rate of that bias."""
    sigma: Annotated[float, In("km/s", positive=True)] | None = None
    """The sigma of each point, if not that of other Doppler. A residual is c Δf / f, with no factor of 2."""


class DopplerTable(Weighted):
    """Doppler, in one-way mm/s."""

    use: bool = True
    """Whether to fit it."""
    sigma: Annotated[float, In("km/s", positive=True)] | None = None
    """The sigma of each point, after compression."""
    count: Duration | None = None
    """Compress to this count time."""
    counts: dict[str, "Count"] = default({})
    """Other count times over spans, such as 60 s around manoeuvres."""
    three_way_bias: Annotated[Estimable, Uncertain("km/s")] | None = None
    """A bias for each three-way pass."""
    three_way_station_bias: Annotated[Estimable, Uncertain("km/s")] | None = None
    """A bias for each station that receives three-way data."""
    one_way: OneWay | None = None
    """With this table, one-way Doppler is fitted too, as `doppler1`."""


class Count(Span):
    """A count time that holds over a span of reception times."""

    count: Duration
    """The count time."""


class RangeTable(Weighted):
    """Range, in one-way m."""

    use: bool = True
    """Whether to fit it."""
    sigma: Annotated[float, In("km", positive=True)] | None = None
    """The sigma of each point."""
    pass_bias: Bias | None = None
    """A bias for each pass."""
    station_bias: Bias | None = None
    """A bias for each station."""


class Corona(Table):
    """The solar corona, with an electron density of a/r⁶ + b/r² at r solar radii."""

    a: Annotated[Estimable, Uncertain("cm-3")] = default("1.3e8 cm-3")
    """The inner term. The default is only an example value."""
    b: Annotated[Estimable, Uncertain("cm-3")] = default("0.5e6 cm-3")
    """The outer term. The default is only an example value."""


class Edit(Span):
    """Data to leave out, by reception time."""

    stations: list[Station] | None = None
    """The receiving stations; all by default."""
    types: list[DataType] | None = None
    """The data types; all by default."""


class Uplink(Span):
    """A constant uplink, by the transmitter's time. Where a file has ramps for that station, they hold instead."""

    station: Station
    """The transmitter."""
    frequency: Annotated[float, In("Hz", positive=True)]
    """The frequency that it sent."""

    @model_validator(mode="after")
    def _at_sky_frequency(self) -> Self:
        if not any(low < self.frequency < high for low, high in _UPLINK_BANDS_HZ):
            raise BadKey("frequency", 'is no S, X or Ka band uplink. Give the frequency sent, like "7166.43 MHz"')
        return self


class TrackingTable(Table):
    """Radio data."""

    files: list[File] = default([])
    """ODF, TNF, TDM, IFMS or Fdets files. Where they overlap, the later one holds."""
    media: list[File] = default([])
    """Troposphere and ionosphere calibrations."""
    min_elevation: Angle | None = None
    """An elevation mask, for both legs."""
    pass_gap: Duration = default("2 h")
    """A gap longer than this ends a station's pass."""
    km_convention: Annotated[str, OneOf("one-way", "round-trip")] | None = None
    """What a TDM's range in km or s, and range rate in km/s, measure. The standard leaves it open."""
    doppler: DopplerTable = default({})
    """Doppler."""
    range: RangeTable = default({})
    """Range."""
    corona: Corona | None = None
    """The solar corona."""
    edits: dict[str, Edit] = default({})
    """Data to leave out."""
    uplinks: dict[str, Uplink] = default({})
    """Who transmitted, and at what frequency, for files that do not say."""


class Simulation(Span):
    """Make the arc's own tracking. The truth is the arc as its file has it, whatever a case or `--set` changes."""

    seed: Annotated[int, Field(ge=0)] = 1
    """The seed of every draw."""
    draw: bool = True
    """Draw the true value of whatever has a sigma in the truth, stochastic accelerations included."""
    truth: Keys = default({})
    """How the truth differs from the arc: overrides, written like a case. A plain value is not drawn."""
    stations: list[Station] = default([14, 63])
    """The stations, which take turns by day."""
    pass_length: Duration = default("6 h")
    """The length of each day's pass, centred on the highest elevation."""
    min_elevation: Angle = default("10 deg")
    """The lowest elevation, for both legs."""
    doppler_count: Duration = default("300 s")
    """The count time."""
    doppler_noise: Annotated[float, In("km/s", non_negative=True)] = default("0.02 mm/s")
    """White noise at that count time. It falls with the square root of the count."""
    range_interval: Duration = default("10 min")
    """The time between range points."""
    range_noise: Annotated[float, In("km", non_negative=True)] = default("1 m")
    """White noise on range."""
    gaps: dict[str, Span] = default({})
    """Spans of reception time with no tracking."""
    passes: dict[str, "ExtraPass"] = default({})
    """More passes, beside the daily ones."""
    images: dict[str, SimulatedCampaign] = default({})
    """Campaigns of images. They are fitted if the arc has an `[opnav]` table."""
    occultations: list[str] = default([])
    """Names among `[occultations]` whose ingress and egress are timed, and fitted."""


class ExtraPass(Span):
    """Tracking by one station, wherever it can see the spacecraft within the span."""

    station: Station
    """The station."""
    doppler_count: Duration | None = None
    """Its count time, if not the usual one."""
