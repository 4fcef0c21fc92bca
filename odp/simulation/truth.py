"""The truth behind a simulated arc: seeded values, and the trajectory that they give."""

import json
import pickle
import zlib
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from odp.arc.schema import Arc
from odp.arc.sizes import arc_end_s
from odp.catalog.stations import station_catalog, station_name
from odp.core.constants import DAY_S
from odp.core.epochs import format_time
from odp.core.errors import InputError
from odp.core.parameters import Parameter, ParameterSet, joint_correlation, sqrt_correlation
from odp.dynamics.initial_state import Prior
from odp.dynamics.model import Dynamics


class Truth:
    """Each draw is seeded by the name of what is drawn, so a change to one thing leaves the others as they were."""

    def __init__(self, arc: Arc, prior: Prior | None = None) -> None:
        assert arc.simulation is not None
        self.arc, self.simulation = arc, arc.simulation
        self.dynamics, self._prior = Dynamics(arc, None, prior), prior or Prior()
        self._normals = self._correlated_normals()
        self.values = self.dynamics.prior_values()
        """Measurements add their own parameters, through `draw`."""
        self._draw(self.dynamics.parameters)
        if self.simulation.draw:
            self.values |= {each.path: each.draw(self.random(each.path)) for each in self.dynamics.stochastics}
        self.trajectory = self.dynamics.propagate(self.values)

    def random(self, name: str) -> np.random.Generator:
        return np.random.default_rng([self.simulation.seed, zlib.crc32(name.encode())])

    def draw(self, parameters: Iterable[Parameter]) -> None:
        """Give these parameters their true values."""
        self._draw(map(self._prior.applied, parameters))

    def _draw(self, parameters: Iterable[Parameter]) -> None:
        drawn = ParameterSet({parameter.path: parameter for parameter in parameters}.values())
        normals = drawn.vector({each.path: self.random(each.path).standard_normal(len(each.value)) for each in drawn})
        normals = np.array([self._normals.get(name, own) for name, own in zip(drawn.names, normals, strict=True)])
        self.values |= drawn.moved(drawn.prior_values(), normals * drawn.sigmas * self.simulation.draw)

    def _correlated_normals(self) -> dict[str, float]:
        blocks = [*self.dynamics.initial.correlations, *self._prior.correlations]
        names = list(dict.fromkeys(name for own, _ in blocks for name in own))
        parts = (name.removesuffix("]").partition("[") for name in names)
        normals = [self.random(path).standard_normal(3)[int(component or 0)] for path, _, component in parts]
        try:
            lower = sqrt_correlation(names, joint_correlation(names, blocks))
        except InputError as error:
            raise InputError(f"{self.arc.source.path}: {error}") from None
        return dict(zip(names, lower @ normals, strict=True))


class _Request:
    """A truth's arc, hashed by all that it depends on, so that the cases of a study share one Truth."""

    def __init__(self, arc: Arc, prior: Prior | None) -> None:
        self.arc, self.prior = arc, prior
        files = [arc.find(name) for _, name in arc.file_names()]
        stamps = [(str(path), path.stat().st_mtime_ns) for path in files]
        self._key = json.dumps([arc.source.document, stamps], default=str), prior and pickle.dumps(prior)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Request) and self._key == other._key


def truth_of(arc: Arc, prior: Prior | None = None) -> Truth:
    """The truth of a simulated arc, propagated far enough for all its data and targets. `prior` is the truth's own."""
    truth = _with_identities(arc.truth(), arc)
    assert truth.simulation is not None
    if truth.epoch > arc.epoch:
        raise arc.error("epoch", "is before the truth's. Set simulation.truth.epoch, and the true states, as early.")
    data_end = truth.simulation.end or truth.cutoff or truth.epoch + arc_end_s(truth, None)
    needed = max(data_end, arc.epoch + arc_end_s(arc, data_end - arc.epoch))
    if needed > truth.epoch + arc_end_s(truth, None):
        truth = truth.override({"end": format_time(needed + DAY_S / 24)})
    return _truth(_Request(truth.override({"simulation.end": format_time(data_end)}), prior))


def _with_identities(truth: Arc, arc: Arc) -> Arc:
    """A truth shares the overrides that say who is tracked, and from what new site: they are no error of the model."""
    keys: dict[str, object] = {}
    if arc.craft.dsn_number != truth.craft.dsn_number:
        keys["spacecraft.id"] = arc.craft.dsn_number
    stations, sites = station_catalog(), arc.source.document.get("stations", {}).get("sites", {})
    known = {*stations.sites, *(stations.identity(station_name(name)) for name in truth.stations.sites)}
    for name, site in sites.items():
        if isinstance(site, dict) and stations.identity(station_name(name)) not in known:
            keys[f"stations.sites.{name}"] = site
    return truth.override(keys) if keys else truth


@lru_cache(maxsize=4)
def _truth(request: _Request) -> Truth:
    return Truth(request.arc, request.prior)
