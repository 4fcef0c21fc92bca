"""Numbers and users' names, as a reader should see them."""

import math
from typing import Protocol

KINDS = {
    "doppler1": "one-way Doppler",
    "doppler2": "two-way Doppler",
    "doppler3": "three-way Doppler",
    "opnav": "moons in images",
    "opnav_stars": "stars in images",
    "occultation": "occultation times",
    "radec": "directions of moons",
}


def kind_name(kind: str) -> str:
    """A key of a summary's residuals, in words."""
    body = kind.removeprefix("position_")
    return (
        KINDS.get(kind, kind.removeprefix("user_"))
        if body == kind
        else f"positions of {'the spacecraft' if body == 'spacecraft' else body.capitalize()}"
    )


def printable(text: str) -> str:
    """Without the control characters that would command a terminal."""
    return "".join(character if character.isprintable() or character == "\n" else "?" for character in text)


class Titled(Protocol):
    """Any result. Where it has `case`, `simulated`, `converged` or `trusted`, they are shown with its title."""

    @property
    def arc(self) -> str: ...


def caveats(result: object) -> list[str]:
    """What every output of this result must say."""
    simulated = ["simulated"] * bool(getattr(result, "simulated", False))
    if not getattr(result, "converged", True):
        return [*simulated, "NOT CONVERGED"]
    return simulated + ["NOT TRUSTED"] * (not getattr(result, "trusted", True))


def run_name(result: Titled, what: str = "", *, flagged: bool = True) -> str:
    """`T7, case no-drag: what (simulated)`."""
    case, flags = getattr(result, "case", None), caveats(result) if flagged else []
    name = result.arc + (f", case {case}" if case else "") + (what and f": {what}")
    return name + (f" ({', '.join(flags)})" if flags else "")


def to_sigma(value: float | None, sigma: float | None) -> str:
    """A value, down to the second figure of its sigma."""
    if value is None:
        return ""
    if not sigma or not math.isfinite(sigma) or not math.isfinite(value):
        return f"{value:.6g}"
    return _rounded(value, sigma, _power(value, sigma))


def with_sigma(value: float, sigma: float) -> str:
    """`1812.021 ± 0.013`."""
    if not sigma or not math.isfinite(sigma + value):
        return f"{value:.6g}" + f" ± {sigma:.2g}" * bool(sigma)
    return " ± ".join(_rounded(number, sigma, _power(value, sigma)) for number in (value, sigma))


def _power(value: float, sigma: float) -> int:
    """The power of ten to write them with; 0 for none."""
    size = max(abs(value), sigma)
    return math.floor(math.log10(size)) if size < 5e-5 or sigma > 1e7 else 0


def _rounded(number: float, sigma: float, power: int) -> str:
    decimals = 1 - math.floor(math.log10(float(f"{sigma:.1e}"))) + power
    return f"{round(number / 10.0**power, decimals) + 0.0:.{min(max(decimals, 0), 15)}f}" + f"e{power}" * bool(power)
