"""An arc's `[simulation]`, from its truth to the data that it gives.

A simulated value is the one that leaves the drawn noise as its residual, under the truth and the fit's own models.
"""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from odp.arc.schema import Arc
from odp.arc.tables.optical import MAX_CAMPAIGN_IMAGES, Campaign
from odp.arc.tables.tracking import Simulation
from odp.catalog.stations import station_name
from odp.core.arrays import Floats
from odp.core.parameters import ParameterKind, ParameterSet
from odp.core.spelling.names import nearest
from odp.formats.images import blank_sightings
from odp.formats.tracking import BANDS, POINT, RAMP, Kind, StationCodes, Tracking, Turnarounds
from odp.geometry.from_arc import stellar_occultation
from odp.geometry.limb import Ray
from odp.measurements.base import EditLog
from odp.measurements.from_arc import SimulatedData, limb_contact
from odp.measurements.occultation import LimbContacts
from odp.measurements.optical.from_arc import SimulatedImages, arc_image_model
from odp.measurements.optical.observables import pointing_path, split_sightings
from odp.measurements.radio.from_arc import ground_of, split_by_kind
from odp.measurements.radio.selection import Passes, kind_masks
from odp.simulation.images import (
    LONGEST_WAIT_S,
    ImageCampaign,
    ImageNoise,
    blank_image,
    fill_sightings,
    schedule_images,
)
from odp.simulation.schedule import Pass, TrackingSchedule
from odp.simulation.tracking import TrackingSimulator, simulated_ramps
from odp.simulation.truth import Truth


def simulated_data(truth: Truth) -> SimulatedData:
    return SimulatedData(simulate_tracking(truth), simulate_images(truth), simulate_contacts(truth))


@lru_cache(maxsize=4)
def simulate_contacts(truth: Truth) -> list[tuple[str, float]]:
    """The times at which the true limb, with its drawn errors and relief, is seen to hide each star and release it."""
    arc, trajectory, times = truth.arc, truth.trajectory, []
    for name in dict.fromkeys(truth.simulation.occultations):
        key = "simulation.occultations"
        if name not in arc.occultations:
            raise arc.error(key, f"the arc has no [occultations.{name}]. {nearest(name, arc.occultations)}")
        if arc.occultations[name].ingress or arc.occultations[name].egress:
            raise arc.error(key, f"{name} has its own `ingress` or `egress`. Remove them, or this name.")
        ray = Ray.of(trajectory, stellar_occultation(arc, name))
        if (miss_km := ray.distance_km(nearest_s := ray.nearest_s())) >= 0:
            raise arc.error(key, f"{name} has no times: in the truth, the star clears the limb by {miss_km:.3g} km.")
        data = LimbContacts([limb_contact(arc, name, arc.epoch + t) for t in ray.contacts_s(nearest_s)], trajectory)
        truth.draw(data.parameters)
        noise_km = data.sigmas * truth.random(f"occultations.{name}").standard_normal(2)
        misses_km = data.evaluate(trajectory, truth.values, ParameterSet([])).residuals - noise_km
        delays_s = misses_km / [contact.closing_km_s(trajectory)[0] for contact in data.contacts]
        times += [(name, arc.epoch + time_s) for time_s in (data.times_s + delays_s).tolist()]
    return times


@lru_cache(maxsize=4)
def simulate_tracking(truth: Truth) -> Tracking:
    arc, table, trajectory = truth.arc, truth.simulation, truth.trajectory
    schedule = _tracking_schedule(table, arc.epoch)
    stations = StationCodes().including(schedule.all_stations)
    if not (codes := sorted(map(stations.code, schedule.all_stations))):
        return Tracking(np.empty(0, POINT), np.empty(0, RAMP))
    ramps = simulated_ramps(codes, arc.epoch, table.limits_s()[1])
    ground = ground_of(arc, trajectory, stations, codes, ramps)
    simulator = TrackingSimulator(
        schedule,
        table.doppler_noise,
        table.range_noise,
        table.range_interval,
        truth.random,
        stations,
        arc.craft.dsn_number,
        float(Turnarounds(arc.craft.turnaround).ratios(0, BANDS["X"], BANDS["X"])),
    )
    points, noise = simulator.blank_points(trajectory, ground.network)
    passes = Passes.of(points, arc.tracking.pass_gap, stations)
    for data in split_by_kind(arc, ground, points, passes, trajectory, EditLog()):
        truth.draw(data.parameters)
        rows = kind_masks(points)[data.kind]
        misses = data.evaluate(trajectory, truth.values, ParameterSet([])).residuals
        points["value"][rows] = data.shifted(noise[rows] - misses).observed
    ranges = points["kind"] == Kind.RANGE
    points["value"][ranges] %= points["modulus"][ranges]
    return Tracking(points[np.argsort(points["tai_ns"], kind="stable")], ramps, stations=stations)


def _tracking_schedule(table: Simulation, epoch_tdb_s: float) -> TrackingSchedule:
    start_s, end_s = table.limits_s(epoch_tdb_s)
    return TrackingSchedule(
        0.0 if table.start is None else start_s,
        end_s,
        list(map(station_name, table.stations)),
        table.pass_length,
        table.doppler_count,
        table.min_elevation,
        [gap.limits_s(epoch_tdb_s) for gap in table.gaps.values()],
        [
            Pass(
                station_name(extra.station),
                *extra.limits_s(epoch_tdb_s),
                extra.doppler_count or table.doppler_count,
                True,
            )
            for extra in table.passes.values()
        ],
    )


@lru_cache(maxsize=4)
def simulate_images(truth: Truth) -> SimulatedImages:
    tables, trajectory = truth.simulation.images, truth.trajectory
    if not tables:
        return SimulatedImages(blank_sightings(0), 0)
    model, (first_tdb_s, last_tdb_s) = arc_image_model(truth.arc), truth.simulation.limits_s()
    campaigns = image_campaigns(truth.arc, "simulation.images", tables, last_tdb_s)
    moons, missed = schedule_images(campaigns, model.camera, trajectory, last_tdb_s)
    images = []
    for moon in moons[moons["tdb_s"] >= first_tdb_s, None]:
        table, path = tables[moon["image"][0].rpartition("_")[0]], pointing_path(moon["image"][0])
        noise = ImageNoise(table.stars, table.pointing_error * truth.simulation.draw, table.noise_scale, table.radec)
        images.append(image := blank_image(moon, model.camera, noise, truth.random(path)))
        if not table.radec:
            truth.values[path] = image.pointing_error_rad
    rows = np.concatenate([blank_sightings(0), *(image.rows for image in images)])
    normals = np.concatenate([np.empty((0, 2)), *(image.normals for image in images)])
    for data, own in split_sightings(model, rows, trajectory):
        truth.draw(each for each in data.parameters if each.kind is not ParameterKind.POINTING)
        misses = data.evaluate(trajectory, truth.values, ParameterSet([])).residuals
        fill_sightings(rows, own, data.shifted(normals[own].ravel() * data.sigmas - misses).observed.reshape(-1, 2))
    return SimulatedImages(rows, missed)


def image_campaigns(arc: Arc, key: str, tables: Mapping[str, Campaign], last_tdb_s: float) -> list[ImageCampaign]:
    """`key` is where the arc holds these tables. One with no `end` runs to `last_tdb_s`."""
    campaigns = []
    for name, table in tables.items():
        wanted = _wanted_tdb_s(table, arc.epoch, last_tdb_s)
        if len(wanted) > MAX_CAMPAIGN_IMAGES:
            raise arc.error(f"{key}.{name}", f"has over {MAX_CAMPAIGN_IMAGES} images, the limit. Take them less often.")
        limits = table.end or np.inf, table.max_phase, table.min_along_track
        campaigns.append(ImageCampaign(name, table.moon, wanted, *limits, f"{key}.{name}", str(arc.source.path)))
    return campaigns


def _wanted_tdb_s(campaign: Campaign, first_tdb_s: float, last_tdb_s: float) -> Floats:
    if campaign.times is not None:
        return np.unique(campaign.times)
    start, end = campaign.start or first_tdb_s, campaign.end or last_tdb_s
    step_s = campaign.interval or (end - start) / (campaign.count or 1)
    return start + step_s * np.arange(campaign.count or min(np.ceil((end - start) / step_s), MAX_CAMPAIGN_IMAGES + 1))


def last_chance_tdb_s(campaign: Campaign) -> float | None:
    """When its last image is taken at the latest; None if it runs to the end of the arc."""
    return campaign.end or (max(campaign.times) + LONGEST_WAIT_S if campaign.times else None)
