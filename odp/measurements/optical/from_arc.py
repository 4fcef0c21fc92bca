"""An arc's images, from files or a simulation to data that are ready to fit."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from odp.arc.schema import Arc
from odp.arc.tables.optical import MAX_POINTED_IMAGES, ImageEdit, MoonImages, Opnav, PhaseBias
from odp.catalog.scope import current_catalog, reading_with
from odp.catalog.system import Catalog
from odp.core.arrays import Mask, Records
from odp.core.errors import InputError
from odp.core.parameters import Parameter, ParameterKind
from odp.core.text import excerpt
from odp.dynamics.trajectory import Trajectory
from odp.formats.images import STAR, blank_sightings, check_images_agree, read_images
from odp.formats.tracking import sift
from odp.measurements.base import EditLog, Measurements, SkipReason
from odp.measurements.optical.camera import Camera
from odp.measurements.optical.observables import ImageModel, MoonImageModel, MoonPixels, split_sightings

_FARTHEST_RAD = np.radians(20.0)
"""A moon further than this from its place is not a residual, but a mistake."""


class SimulatedImages(NamedTuple):
    sightings: Records
    missed: int
    """How many images could not be taken."""


def arc_image_model(arc: Arc) -> ImageModel:
    if arc.opnav is None and not arc.craft.camera:
        raise arc.error(
            "opnav.camera",
            f"the catalog has no camera for {arc.craft.name}. Describe one in the arc's file: "
            "simulated images do not take theirs from a case or an override.",
        )
    with reading_with(arc.catalog):
        return image_model(arc.opnav or Opnav())


def image_model(table: Opnav) -> ImageModel:
    """For the moons of the catalog in force."""
    optics = table.camera
    return ImageModel(
        Camera(optics.focal_length, optics.scale, optics.boresight_px, optics.size, optics.distortion),
        {name: _moon_model(table, name) for name in current_catalog().moons},
        table.sigma_scale,
        table.star_sigma,
        table.pointing_sigma,
        apparent=table.directions == "apparent",
    )


def _moon_model(table: Opnav, moon: str) -> MoonImageModel:
    own = table.moons.get(moon) or MoonImages()
    factor = table.diameter_factor if own.diameter_factor is None else own.diameter_factor
    return MoonImageModel(own.sigma or table.sigma, factor, _phase_bias(table, moon))


def _phase_bias(table: Opnav, moon: str) -> list[Parameter]:
    # A term is a fraction of the radius already, so a sigma in percent is not taken of its value.
    return [
        replace(term, relative=False).parameter(f"opnav.phase_bias.{moon}.{key}", ParameterKind.PHASE_BIAS, 0.0)
        for key, term in table.phase_bias.get(moon) or PhaseBias()
    ]


@lru_cache(maxsize=8)
def _read(path: Path, _modified_ns: int, _size: int, catalog: Catalog) -> Records:
    with reading_with(catalog):
        rows = read_images(path)
    for row in rows[~np.isin(rows["target"], [STAR, *catalog.moons])][:1]:
        home = catalog.bodies[row["target"]].planet
        raise InputError(f'{row["origin"]}: {row["target"]} is not of this system. Write system = "{home}" in the arc.')
    return rows


def arc_sightings(arc: Arc, simulated: SimulatedImages | None, log: EditLog) -> Records:
    """Every row of the arc's files or simulation, in time order, each once."""
    paths = [arc.find(name) for name in (arc.opnav.files if arc.opnav else ())]
    parts = [_read(path, path.stat().st_mtime_ns, path.stat().st_size, arc.catalog) for path in paths]
    if simulated is not None:
        parts.append(simulated.sightings)
        if missed := simulated.missed:
            log.notes.append(f"{missed} simulated images were not taken: the moon was hidden, dark or too large.")
    rows = np.concatenate([blank_sightings(0), *parts])
    stars = np.where(rows["target"][:, None] == STAR, rows["sky_rad"], 0.0).round(9).tolist()
    lasts = {(row["image"], row["target"], *star): at for at, (row, star) in enumerate(zip(rows, stars, strict=True))}
    log.skip({SkipReason.IMAGE_REPEATED: len(rows) - len(lasts)})
    rows = rows[sorted(lasts.values())]
    check_images_agree(rows)
    return rows[np.argsort(rows["tdb_s"], kind="stable")]


class OpticalSource:
    def __init__(self, arc: Arc, simulated: SimulatedImages | None, log: EditLog) -> None:
        self._arc, self._log, self._table = arc, log, arc.opnav or Opnav()
        rows = arc_sightings(arc, simulated, log) if arc.opnav else blank_sightings(0)
        if arc.opnav is None and arc.simulation is not None and arc.simulation.images:
            log.notes.append("The simulated images are not used, since the arc has no [opnav] table in force.")
        unused = [name for name, moon in self._table.moons.items() if not moon.use]
        edited = [self._edited(name, edit, rows) for name, edit in self._table.edits.items()]
        self._rows = self._without(
            rows,
            {
                SkipReason.IMAGE_BEFORE_EPOCH: rows["tdb_s"] < arc.epoch,
                SkipReason.IMAGE_AFTER_CUTOFF: rows["tdb_s"] > (arc.cutoff or np.inf),
                SkipReason.IMAGE_EDITED: np.any([np.isin(rows["target"], unused), *edited], axis=0),
            },
        )
        self.end_s = float(self._rows["tdb_s"].max() - arc.epoch) if len(self._rows) else None

    def measurements(self, trajectory: Trajectory) -> list[Measurements]:
        absent = {
            SkipReason.IMAGE_OF_ABSENT_MOON.format(name): self._rows["target"] == name
            for name in trajectory.system.left_out
        }
        rows = self._without(self._rows, absent)
        if not len(rows):
            return []
        self._check_pointing(rows)
        data = [each for each, _ in split_sightings(arc_image_model(self._arc), rows, trajectory)]
        for each in data:
            if isinstance(each, MoonPixels) and (misses := each.misses_rad(trajectory)).max() > _FARTHEST_RAD:
                row = each.rows[misses.argmax()]
                raise InputError(
                    f"{row['origin']}: the arc puts {row['target']} {np.degrees(misses.max()):.0f}° from image "
                    f"{excerpt(row['image'])}. Check the row's moon, time and angles, and the arc's states and cutoff."
                )
        return [*data]

    def _without(self, rows: Records, reasons: dict[str, Mask]) -> Records:
        """Count the moons that are left out. An image's stars go with its last moon."""
        moons = rows["target"] != STAR
        kept, skipped = sift(int(moons.sum()), {reason: mask[moons] for reason, mask in reasons.items()})
        self._log.skip(skipped)
        images = set(rows["image"][moons][kept & ~rows["radec"][moons]])
        keep = np.array([image in images for image in rows["image"]], dtype=bool)
        keep[moons] = kept
        return rows[keep]

    def _edited(self, name: str, edit: ImageEdit, rows: Records) -> Mask:
        start, end = edit.limits_s()
        chosen = (rows["tdb_s"] >= start) & (rows["tdb_s"] <= end)
        if unknown := set(edit.images or ()) - set(rows["image"]):
            self._log.notes.append(f"opnav.edits.{name} names images that the arc lacks: {', '.join(sorted(unknown))}.")
        if edit.images is not None:
            chosen &= np.isin(rows["image"], edit.images)
        if edit.moons is not None:
            chosen &= np.isin(rows["target"], edit.moons)
        return np.asarray(chosen)

    def _check_pointing(self, rows: Records) -> None:
        images = set(rows["image"][~rows["radec"]])
        if len(images) > MAX_POINTED_IMAGES and self._table.pointing_sigma:
            raise self._arc.error(
                "opnav",
                f"has {len(images)} images whose pointing is estimated, and the limit is {MAX_POINTED_IMAGES}. "
                "Split the arc, or give some of the moons as an ra and a dec.",
            )
        starless = images - set(rows["image"][rows["target"] == STAR])
        if starless and self._table.pointing_sigma:
            self._log.notes.append(
                f"{len(starless)} images have no stars, so they say no more than opnav.pointing_sigma allows."
            )
