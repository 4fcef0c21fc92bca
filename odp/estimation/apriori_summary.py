"""Where a fit's a priori came from, and whether the data bear out its scale."""

from dataclasses import dataclass, field

from odp.core.records import Record, inline, optional


@dataclass(frozen=True, kw_only=True)
class DataSpan(Record):
    """The first and last time of one kind of data, from one station or body, that an earlier arc used."""

    arc: str
    """The arc's title."""
    kind: str
    """The kind of data."""
    source: str
    """A station or a body."""
    first_tdb_s: float
    """The first time."""
    last_tdb_s: float
    """The last time."""


@dataclass(frozen=True, kw_only=True)
class Contradiction(Record):
    """An earlier arc whose data found the a priori of a group of parameters too tight."""

    arc: str
    """The arc's title."""
    group: str
    """The key of `prior.sigma_scale`."""
    least_scale: float
    """The further factor on the sigmas that would reach the low end of that arc's interval."""


@dataclass(frozen=True, kw_only=True)
class Lineage(Record):
    """The earlier solutions behind an a priori."""

    solution: str | None = None
    """The solution that gave the covariance."""
    values: str | None = None
    """The solution that gave the values, if it is another."""
    chain: list[str] = field(default_factory=list)
    """The titles of the earlier arcs, the first first."""
    simulated: bool = False
    """Whether any earlier arc is simulated."""
    data: list[DataSpan] = field(default_factory=list)
    """What those arcs have used."""
    contradictions: list[Contradiction] = field(default_factory=list)
    """What their data found too tight."""


@dataclass(frozen=True, kw_only=True)
class LikelihoodCurve(Record):
    """The log-likelihood of the data at each scale."""

    scale: list[float]
    """The scales."""
    log_likelihood: list[float]
    """At each, less its peak."""


@dataclass(frozen=True, kw_only=True)
class ScaleLikelihood(Record):
    """What the data say of one value of `prior.sigma_scale`."""

    scale: float
    """The one in use."""
    best: float | None
    """The likeliest; None if the data say nothing."""
    low: float | None
    """With `high`, the 95 % interval. None is no limit."""
    high: float | None
    """The upper limit."""
    log_likelihood_gain: float | None = optional()
    """Of the likeliest over the one in use."""
    contradicted: bool
    """Whether the scale in use is below the interval."""
    curve: LikelihoodCurve | None = optional()
    """Left out of a linearized run."""

    @property
    def interval_text(self) -> str:
        if self.low is None:
            return "any" if self.high is None else f"under {self.high:.3g}"
        return f"over {self.low:.3g}" if self.high is None else f"{self.low:.3g} to {self.high:.3g}"


@dataclass(frozen=True, kw_only=True)
class AprioriSummary(Record):
    """The account of an arc's `[prior]`. Before the fit it has no `likelihood`."""

    lineage: Lineage | None = inline(default=None)
    """None if no earlier solution is used."""
    warnings: list[str] = field(default_factory=list)
    """Those that the a priori brings with it."""
    sigma_scale: dict[str, float] = field(default_factory=dict)
    """The scales in use, by group."""
    likelihood: dict[str, ScaleLikelihood] = field(default_factory=dict)
    """By group of parameters."""
