"""The table for a priori information from an earlier solution or a full covariance, and for scaling it."""

from typing import Annotated, Any, Self

from pydantic import field_validator, model_validator

from odp.arc.fields import BadKey, BodyOf, File, In, Positive, Reader, Table, default

Group = Annotated[str, BodyOf("spacecraft", "moons", planet=False)]


class _PairReader(Reader):
    json_types = ("array",)

    def read(self, written: Any) -> tuple[str, str, float]:
        if not (isinstance(written, list) and len(written) == 3 and all(isinstance(n, str) for n in written[:2])):
            raise ValueError(f'{written!r} is not a correlation. Write ["bodies.A.gm", "bodies.B.gm", -0.5]')
        correlation = In("").read(written[2])
        if abs(correlation) >= 1 or written[0] == written[1]:
            raise ValueError(f"{written!r} is not positive definite. Give two names, and a number between -1 and 1")
        return written[0], written[1], correlation

    def describe(self) -> str:
        return "[name, name, number]"


class PriorTable(Table):
    """Where the a priori values and covariance come from, if not from each `value` and `sigma`, and their scale."""

    solution: File | None = None
    """Take values and covariance from this solution.nc, mapped to the epoch. An arc file is fitted first."""
    case: str | None = None
    """The case to fit, if `solution` is an arc file."""
    values: File | None = None
    """Take the values from this solution or arc file instead, and only the covariance from `solution`."""
    restart: list[str] = default([])
    """What keeps this arc's own a priori: `spacecraft`, `moons`, a moon, or the start of a parameter's path."""
    covariance: File | None = None
    """A CSV matrix of covariances or correlations, by parameter name. It overrides the sigmas of those it names."""
    correlations: list[Annotated[tuple[str, str, float], _PairReader()]] = default([])
    """Correlations between pairs of parameters."""
    sigma_scale: dict[Group, Positive] = default({})
    """Factors on the a priori sigmas of `spacecraft`, of `moons` (states and all gravity), or of one moon instead."""
    likelihood: list[Group] | None = None
    """The groups whose scale is estimated from the data: by default spacecraft, moons and those in `sigma_scale`."""

    @field_validator("sigma_scale", mode="before")
    @classmethod
    def _by_group(cls, written: Any) -> Any:
        if not isinstance(written, dict):
            raise ValueError("needs a group. Write it like sigma_scale.moons = 3, or sigma_scale.spacecraft = 5")
        return written

    @model_validator(mode="after")
    def _has_solution(self) -> Self:
        for key in ("case", "restart"):
            if getattr(self, key) and not (self.solution or (self.values and key == "restart")):
                raise BadKey(key, "applies to an earlier solution. Name one in `solution`")
        return self
