"""Where a fit's a priori came from, and whether the data bear out its scale."""

from dataclasses import dataclass, field

from odp.core.records import Record, inline, optional


@dataclass(frozen=True, kw_only=True)
class DataSpan(Record):
    """The first and last time of one kind of data, from one station or body, that an earlier arc used."""

    arc: str
    kind: str
    source: str
    first_tdb_s: float
    last_tdb_s: float


@dataclass(frozen=True, kw_only=True)
class Contradiction(Record):
    """An earlier arc whose data found the a priori of a group of parameters too tight."""

    arc: str
    group: str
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
    data: list[DataSpan] = field(default_factory=list)
    contradictions: list[Contradiction] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class LikelihoodCurve(Record):
    """The log-likelihood of the data at each scale."""

    scale: list[float]
    log_likelihood: list[float]


@dataclass(frozen=True, kw_only=True)
class ScaleLikelihood(Record):
    """What the data say of one value of `prior.sigma_scale`."""

    scale: float
    """The one in use."""
    best: float | None
    low: float | None
    """With `high`, the 95 % interval. None is no limit."""
    high: float | None
    log_likelihood_gain: float | None = optional()
    contradicted: bool
    curve: LikelihoodCurve | None = optional()

    @property
    def interval_text(self) -> str:
        if self.low is None:
            return "any" if self.high is None else f"under {self.high:.3g}"
        return f"over {self.low:.3g}" if self.high is None else f"{self.low:.3g} to {self.high:.3g}"


@dataclass(frozen=True, kw_only=True)
class AprioriSummary(Record):
    """The account of an arc's `[prior]`. Before the fit it has no `likelihood`."""

    lineage: Lineage | None = inline(default=None)
    warnings: list[str] = field(default_factory=list)
    sigma_scale: dict[str, float] = field(default_factory=dict)
    likelihood: dict[str, ScaleLikelihood] = field(default_factory=dict)
    """By group of parameters."""
