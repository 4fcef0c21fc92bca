"""From an arc's tables to its bodies, atmospheres, attitude and shape."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from odp.arc.fields import Estimable
from odp.arc.schema import Arc
from odp.arc.tables.bodies import Body
from odp.arc.tables.drag import Area, Atmosphere, Component
from odp.arc.tables.thrust import Pointing
from odp.catalog.system import ALWAYS_TABULATED
from odp.core.arrays import Floats
from odp.core.maths.frames import ECLIPTIC_POLE
from odp.core.parameters import Parameter, ParameterKind
from odp.dynamics.environment import atmosphere, attitude, shape
from odp.dynamics.environment.atmosphere import AtmosphereModel
from odp.dynamics.environment.attitude import Alignment, AttitudeModel, PointingRule
from odp.dynamics.environment.bodies.from_arc import build_body
from odp.dynamics.environment.plume import ConeLaw, source_row
from odp.dynamics.environment.shape import ShapeModel
from odp.dynamics.environment.system import System
from odp.dynamics.force import with_relative_step
from odp.dynamics.scene import FAR_EARTH, FAR_SUN
from odp.ephemeris.attitude import NO_SAMPLES, sample_attitude
from odp.ephemeris.kernels import Kernels
from odp.formats.force_tables import read_areas, read_densities

FindFile = Callable[[str], Path]


def arc_kernels(arc: Arc) -> Kernels:
    return Kernels.of(*map(arc.find, arc.kernels), catalog=arc.catalog)


def build_system(arc: Arc, moons: Sequence[str], inherited: Collection[Parameter] = ()) -> System:
    """The bodies get the harmonics among `inherited` too, even if neither the arc nor its kernels have them."""
    kernels, planet = arc_kernels(arc), arc.planet
    left_out = [moon for moon in arc.catalog.moons if moon not in moons]
    gms = {name: kernels.constant(name, "GM") for name in (planet, *moons)}
    gms |= {name: kernels.system_gm(name) for name in _visited(arc)}
    gms[planet] += sum(kernels.constant(moon, "GM") for moon in left_out)
    bodies = [build_body(arc, kernels.of_system(name), name, gm, inherited) for name, gm in gms.items()]
    # The planet's place about the barycentre is not linear in its GM.
    bodies[0] = replace(bodies[0], gm=with_relative_step(bodies[0].gm))
    table = arc.bodies.get(planet) or Body()
    pole = _pole_angle(table.pole_ra, kernels, planet, "ra"), _pole_angle(table.pole_dec, kernels, planet, "dec")
    far = third_bodies(arc, kernels)
    return System(bodies, pole, arc.epoch, kernels, far, arc.forces.relativity, left_out, arc.source.provenance)


def _visited(arc: Arc) -> list[str]:
    """In cruise, the planets that the arc names."""
    tables = [*arc.targets.values(), *arc.occultations.values(), arc.spacecraft.encounter, arc.telemetry]
    named = {*arc.bodies, *arc.drag, arc.spacecraft.center, *(table.body for table in tables if table)}
    return [name for name in arc.catalog.visitable if name in named]


def third_bodies(arc: Arc, kernels: Kernels) -> dict[str, float]:
    """As `System.third_bodies` holds them."""
    table, catalog = arc.forces, arc.catalog
    by_default = catalog.default_third_bodies if table.sun or table.jupiter else ()
    listed = set(by_default if table.third_bodies is None else table.third_bodies)
    listed -= {name for name in ("sun", "jupiter") if not getattr(table, name)}
    gms = dict.fromkeys(ALWAYS_TABULATED, 0.0)
    gms |= {name: kernels.system_gm(name) for name in catalog.third_bodies if name in listed}
    if gms["earth"] and not gms["moon"]:
        gms["earth"] += kernels.constant("moon", "GM")
    return gms | dict.fromkeys(_visited(arc), 0.0)  # these attract as bodies


def system_notes(arc: Arc, system: System) -> list[str]:
    notes = []
    if system.left_out:
        planet, absent = arc.catalog.title(arc.planet), ", ".join(system.left_out)
        notes.append(f"Moons without a state are left out, with their mass in {planet}'s: {absent}.")
    listed = arc.sunlight.shadows if arc.sunlight and "shadows" in arc.sunlight.model_fields_set else ()
    if absent := ", ".join(name for name in listed if name not in system.names):
        notes.append(f"sunlight.shadows: a body with no state casts none: {absent}.")
    for name in system.names[1:] if system.heliocentric else ():
        if name not in ALWAYS_TABULATED and system.kernels.of_system(name).catalog.moons:
            notes.append(f"In cruise, {name} stands at its system's barycentre, and holds the mass of its moons.")
    if system.heliocentric and "center" not in arc.spacecraft.model_fields_set:
        notes.append("The spacecraft's state is taken to be about the Sun, and not the solar system's barycentre.")
    return notes


def _pole_angle(angle: Estimable, kernels: Kernels, planet: str, which: str) -> Parameter:
    if not (angle.value or angle.sigma):  # a prior from elsewhere may still estimate it, and it is then shown
        angle = Estimable(unit="deg", unit_size=np.pi / 180)
    default_rad = np.radians(kernels.constant(planet, f"POLE_{which.upper()}"))
    path = f"bodies.{planet}.pole_{which}"
    return with_relative_step(angle.parameter(path, ParameterKind.PLANET_POLE, default_rad, body=planet))


def build_attitude(arc: Arc, system: System, end_s: float) -> AttitudeModel:
    samples = NO_SAMPLES
    if arc.attitude.ck:
        kernels = Kernels.of(*system.kernels.paths, *map(arc.find, arc.attitude.ck), catalog=arc.catalog)
        samples = sample_attitude(kernels, arc.epoch, end_s, arc.attitude.ck_step)
    rules = []
    for name, rule in arc.attitude.rules.items():
        key, across = f"attitude.rules.{name}", np.eye(3)[np.argmin(np.abs(rule.primary.axis))]
        upright = Alignment(across.tolist(), attitude.TOWARD_INERTIAL, direction=ECLIPTIC_POLE.tolist())
        primary = _alignment(rule.primary, system, key)
        secondary = _alignment(rule.secondary, system, key) if rule.secondary else upright
        rules.append(PointingRule(primary, secondary, rule.limits_s(arc.epoch)))
    return AttitudeModel.of(rules, samples)


def _alignment(pointing: Pointing, system: System, key: str) -> Alignment:
    if pointing.direction is not None:
        return Alignment(pointing.axis, attitude.TOWARD_INERTIAL, direction=pointing.direction)
    if pointing.toward == "flow":
        return Alignment(pointing.axis, attitude.TOWARD_FLOW, system.index(pointing.body, key))
    if pointing.toward in ("earth", "sun") and pointing.toward not in system.names:
        return Alignment(pointing.axis, attitude.TOWARD_FAR, FAR_EARTH if pointing.toward == "earth" else FAR_SUN)
    return Alignment(pointing.axis, attitude.TOWARD_BODY, system.index(pointing.toward, key))


def build_atmosphere(table: Atmosphere, radius_km: float, find: FindFile) -> AtmosphereModel:
    """`radius_km` is the sphere that altitude is measured from, and `find` gives the path of a file."""
    if table.model in ("cones", "jets"):
        sources = [
            source_row(each.latitude, -each.west_longitude, each.density or 0.0, each.width)
            for each in table.sources.values()
        ]
        model = atmosphere.plume(radius_km, sources, _cone_law(table) if table.model == "cones" else None)
    elif table.model == "three-species":
        exponents = np.array(table.species_temperatures) / (table.temperature + table.n * table.temperature_step)
        model = atmosphere.three_species(radius_km, table.species_densities, exponents, table.species_altitudes)
    elif table.model == "exponential":
        model = atmosphere.exponential(radius_km, *table.exponential())
    else:
        model = atmosphere.layered(radius_km, *_layers(table, find))
    north, south = math.log(table.north_pole), math.log(table.south_pole)
    top_km = float(radius_km + table.top) if table.top else model.top_km
    return model._replace(top_km=top_km, scale=table.scale, tilt=(north - south) / 2, flattening=(north + south) / 2)


def _cone_law(table: Atmosphere) -> ConeLaw:
    return ConeLaw(
        table.coefficient,
        table.epsilon,
        table.far_coefficient or table.coefficient,
        table.epsilon if table.far_epsilon is None else table.far_epsilon,
        table.far_distance,
        math.cos(table.half_angle),
        table.overlap_discount,
        table.jet_radius,
    )


def _layers(table: Atmosphere, find: FindFile) -> tuple[Floats, Floats, Floats | None]:
    """Altitudes, densities and any scale heights, as they were written."""
    if table.file is None:
        given = np.array(table.scale_heights) if table.scale_heights else None
        return np.array(table.altitudes), np.array(table.densities), given
    rows = read_densities(find(table.file))
    return rows.altitudes_km, rows.densities_kg_m3, rows.scale_heights_km


def build_shape(table: Area, find: FindFile) -> ShapeModel:
    if table.file is not None:
        grid = read_areas(find(table.file), table.center)
        return shape.tabulated(grid.azimuths_rad, grid.elevations_rad, grid.cells)
    if table.components is None:
        return shape.constant_area(table.constant or 0.0, table.center)
    return shape.of_parts([_part(each) for each in table.components.values()])


def _part(table: Component) -> shape.Part:
    radius_m = table.radius or 0.0
    kind, area_m2 = {
        "sphere": (shape.SPHERE, math.pi * radius_m**2),
        "plate": (shape.PLATE, table.area or 0.0),
        "cylinder": (shape.CYLINDER, 2 * radius_m * (table.length or 0.0)),
        "dish": (shape.DISH, math.pi * radius_m**2),
    }[table.shape]
    return shape.Part(kind, area_m2, table.axis, table.center, (table.depth or 0.0) / (radius_m or 1.0))
