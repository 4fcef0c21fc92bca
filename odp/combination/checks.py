"""Whether solutions can be combined."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from odp.combination.information import ArcInformation, is_common
from odp.core.constants import DAY_S
from odp.core.errors import InputError
from odp.core.parameters import ParameterKind
from odp.core.spelling.names import nearest
from odp.fitting.apriori.snapshot import data_spans
from odp.solutions.solution import Solution, estimate_of

_LISTED = 4
_MOST_ORBITS = 1000
"""Of the fastest moon. The moons' partials are held over the whole span, and beyond this they take gigabytes."""


def check_alike(solutions: Mapping[str, Solution], names: Sequence[str], sigma_scales: Mapping[str, float]) -> None:
    """`solutions` are in the order of their epochs. `names` are those of all the data sets."""
    for name, scale in sigma_scales.items():
        if name not in names:
            raise InputError(f"there is no data set {name!r} to scale. {nearest(name, names)}")
        if not 1e-3 <= scale <= 1e6:
            raise InputError(f"the scale of {name} is {scale:g}. Give a factor on its sigmas, from 0.001 to 1e6.")
    for name, solution in solutions.items():
        if not solution.converged:
            raise InputError(f"{name} did not converge, so it cannot be combined. Mend it, or leave it out.")
        if solution.result.combination is not None and name != next(iter(solutions)):
            raise InputError(f"{name} is a global solution, and can only come first. Name the solutions behind it.")
    for (one, first), (other, second) in combinations(solutions.items(), 2):
        _check_pair(f"{one} and {other}", first, second)
    _check_span(solutions)
    if not any(
        is_common(each.path) for solution in solutions.values() for each in estimate_of(solution).parameters.owners
    ):
        raise InputError("these solutions estimate no moon's state and no constant of gravity, so they share nothing.")


def _check_span(solutions: Mapping[str, Solution]) -> None:
    names = list(solutions)
    trajectory, span_s = estimate_of(solutions[names[0]]).trajectory, np.ptp([s.arc.epoch for s in solutions.values()])
    planet, *moons = trajectory.system.names
    for moon in moons:
        position, velocity = np.split(trajectory.states(moon, 0.0, planet)[0], 2)
        longest_s = _MOST_ORBITS * 2 * np.pi * np.linalg.norm(position) / np.linalg.norm(velocity)
        if span_s > longest_s:
            raise InputError(
                f"{names[0]} and {names[-1]} lie {span_s / DAY_S:,.0f} days apart, and one global fit spans at most "
                f"{_MOST_ORBITS:,} orbits of {moon.capitalize()}, or {longest_s / DAY_S:,.0f} days. "
                "Combine the earlier solutions first, and then that result with the later ones."
            )


def _check_pair(both: str, first: Solution, second: Solution) -> None:
    early, late = (estimate_of(each) for each in (first, second))
    bodies = [each.trajectory.system.names for each in (early, late)]
    if bodies[0][0] != bodies[1][0]:
        systems = " and ".join(f"{each[0].capitalize()}'s" for each in bodies)
        raise InputError(f"{both} are of different systems, {systems}. Combine each by itself.")
    if apart := sorted(set(bodies[0]) ^ set(bodies[1])):
        raise InputError(f"{both} must integrate the same moons, and only one has {', '.join(apart)}. Add its state.")
    if early.dynamics.system.gravity_radii_km != late.dynamics.system.gravity_radii_km:
        raise InputError(f"{both} refer their harmonics to different radii. Give both the same `gravity_radius`.")
    behind = early.origin.lineage.data if early.origin and early.origin.lineage else []
    for own in data_spans(late):
        for span in (*behind, *data_spans(early)):
            overlap_s = min(own.last_tdb_s, span.last_tdb_s) - max(own.first_tdb_s, span.first_tdb_s)
            if (own.kind, own.source) == (span.kind, span.source) and overlap_s > -1e-3:
                raise InputError(
                    f"{both} both hold {own.kind} data of {own.source} from the same times, which would count twice. "
                    "Leave one out, or cut the earlier off at the later one's epoch."
                )


def model_warnings(arcs: Sequence[ArcInformation]) -> Iterator[str]:
    """An arc's information holds only with what it took as known."""
    free = {each.path for arc in arcs for each in arc.estimate.parameters.owners if is_common(each.path)}
    first = arcs[0].estimate.parameters
    for arc in arcs:
        own = [each for each in arc.estimate.parameters if is_common(each.path) and not each.sigma.any()]
        if fixed := [each.path for each in own if each.path in free and not _follows(each.path, arc, arcs)]:
            yield f"{arc.name} holds {_listed(fixed)} fixed, which another estimates. The sigmas may be too small."
        constants = [each for each in own if each.path not in free and each.kind is not ParameterKind.MOON_STATE]
        if other := [
            each.path
            for each in constants
            if each.path in first and not np.allclose(each.value, first[each.path].value, 1e-13, 0)
        ]:
            yield f"{arc.name} was fitted with other values of {_listed(other)} than {arcs[0].name}, whose are used."


def _follows(path: str, arc: ArcInformation, arcs: Sequence[ArcInformation]) -> bool:
    """A state that a chain's first arc fixes grows uncertain by itself, through the other moons' gravity."""
    is_chained = all(each.estimate.origin and each.estimate.origin.lineage for each in arcs[1:])
    return is_chained and arc is arcs[0] and arc.estimate.parameters[path].kind is ParameterKind.MOON_STATE


def _listed(paths: Sequence[str]) -> str:
    return ", ".join(paths[:_LISTED]) + f" and {len(paths) - _LISTED} more" * (len(paths) > _LISTED)
