"""The Saturn system of one arc: which bodies it has, and their constants as parameters."""

from collections.abc import Collection, Sequence

import numpy as np

from odp.arc.fields import Estimable
from odp.arc.schema import Arc
from odp.arc.tables.bodies import Body
from odp.core.arrays import Floats
from odp.core.constants import MOONS
from odp.core.parameters import Parameter, ParameterKind, Values
from odp.ephemeris.kernels import Kernels


def uniform_harmonics(radii_km: Sequence[float], sigmas_km: Sequence[float], reference_km: float) -> Floats:
    """J2, its sigma and C22 of a uniform ellipsoid, whose radii's errors are independent."""
    squares = np.square(radii_km) / reference_km**2
    weights = np.array([0.1, 0.1, -0.2])
    j2_sigma = np.linalg.norm(2 * weights * squares * np.divide(sigmas_km, radii_km))
    return np.array([weights @ squares, j2_sigma, (squares[0] - squares[1]) / 20])


def _in_degrees(angle: Estimable) -> Estimable:
    """An angle that the arc does not write may still be estimated, by a prior from elsewhere, and is then shown."""
    return angle if angle.value or angle.sigma else Estimable(unit="deg", unit_size=np.pi / 180)


class System:
    """Saturn, which is body 0, and the arc's moons."""

    def __init__(self, arc: Arc, kernels: Kernels, moons: Sequence[str], inherited: Collection[Parameter] = ()) -> None:
        """The bodies get the harmonics among `inherited` too, even if neither the arc nor its kernels have them."""
        self.arc, self.kernels = arc, kernels
        self.names = ["saturn", *moons]
        self.left_out = [moon for moon in MOONS if moon not in moons]
        tables = {name: arc.bodies.get(name) or Body() for name in self.names}
        self.radii_km = {name: tables[name].radius or self.constant(name, "ALTITUDE_RADIUS") for name in tables}
        self.gravity_radii_km = {
            name: tables[name].gravity_radius or self.constant(name, "GRAVITY_RADIUS") for name in tables
        }
        self.ellipsoids_km = {name: np.array(tables[name].ellipsoid or kernels.body(name, "RADII")) for name in tables}
        self.harmonics = {name: self._harmonics(name, table, inherited) for name, table in tables.items()}
        """Each body's harmonics, by key."""
        gms = {name: self.constant(name, "GM") for name in self.names}
        gms["saturn"] += sum(self.constant(moon, "GM") for moon in self.left_out)
        ra_rad, dec_rad = (np.radians(self.constant("saturn", item)) for item in ("POLE_RA", "POLE_DEC"))
        self.parameters = [
            *(
                tables[name].gm.parameter(f"bodies.{name}.gm", ParameterKind.GM, gms[name], body=name)
                for name in self.names
            ),
            *self.harmonics["saturn"].values(),
            _in_degrees(tables["saturn"].pole_ra).parameter(
                "bodies.saturn.pole_ra", ParameterKind.PLANET_POLE, ra_rad, body="saturn"
            ),
            _in_degrees(tables["saturn"].pole_dec).parameter(
                "bodies.saturn.pole_dec", ParameterKind.PLANET_POLE, dec_rad, body="saturn"
            ),
        ]
        """Those that the moons feel."""

    def index(self, name: str, key: str) -> int:
        """A body's place. `key` is the arc key that asks for it."""
        if name not in self.names:
            raise self.arc.error(key, f"the arc has no state for {name}. Give one in [bodies.{name}].")
        return self.names.index(name)

    def gms_km3_s2(self, values: Values) -> Floats:
        return np.concatenate([values[f"bodies.{name}.gm"] for name in self.names])

    def rotations_rad(self, times_s: Floats) -> Floats:
        return np.hstack([self.kernels.rotation_rad(name, self.arc.epoch + times_s) for name in self.names])

    def constant(self, name: str, item: str) -> float:
        return float(self.kernels.body(name, item)[0])

    def _harmonics(self, name: str, table: Body, inherited: Collection[Parameter]) -> dict[str, Parameter]:
        defaults = {k: v for k, v in self.kernels.harmonics(name).items() if name != "saturn" or k[0] == "j"}
        written = dict(table.harmonics)
        if table.uniform and table.ellipsoid:
            shape = uniform_harmonics(table.ellipsoid, table.ellipsoid_sigma or (0, 0, 0), self.gravity_radii_km[name])
            defaults |= {"j2": shape[0]} if name == "saturn" else {"j2": shape[0], "c22": shape[2]}
            written.setdefault("j2", Estimable(sigma=(shape[1],)))
        kind = ParameterKind.PLANET_HARMONIC if name == "saturn" else ParameterKind.MOON_HARMONIC
        for each in inherited:
            if each.kind is kind and each.path.startswith(f"bodies.{name}."):
                written.setdefault(each.path.rpartition(".")[2], Estimable())
        return {
            key: written.get(key, Estimable()).parameter(
                f"bodies.{name}.{key}", kind, defaults.get(key, 0.0), body=name
            )
            for key in {**defaults, **written}
        }
