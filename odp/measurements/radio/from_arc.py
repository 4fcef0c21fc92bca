"""An arc's radio tracking, from files or a simulation to Doppler and range that are ready to fit."""

from collections.abc import Sequence

import numpy as np

from odp.arc.fields import Estimable
from odp.arc.schema import Arc
from odp.arc.tables import tracking as tables
from odp.core.arrays import Floats, Records
from odp.core.epochs import clock_s
from odp.core.maths.chebyshev import Piecewise
from odp.core.parameters import Parameter, ParameterKind
from odp.dynamics.trajectory import Trajectory
from odp.ephemeris.kernels import Kernels
from odp.ephemeris.stations import Network, NetworkModel, Site, build_network
from odp.formats.jpl.media import read_media
from odp.formats.read import read_tracking
from odp.formats.tracking import Tracking, join
from odp.measurements.base import EditLog, Measurements
from odp.measurements.radio.corrections import PathParameters
from odp.measurements.radio.ground import Ground, is_ramped
from odp.measurements.radio.media import MediaModel, is_seasonal
from odp.measurements.radio.observables import Doppler, ObservableModel, Radio, Range
from odp.measurements.radio.ramps import resolve_ramps
from odp.measurements.radio.selection import CountSpan, DataEdit, Passes, Selection, TypeSelection, kind_masks, select
from odp.measurements.radio.troposphere import seasonal_model, stands_apart
from odp.measurements.radio.visibility import usable_points


def read_radio_files(arc: Arc) -> list[Tracking]:
    return [read_tracking(arc.find(name)) for name in arc.tracking.files]


class RadioSource:
    def __init__(self, arc: Arc, files: Sequence[Tracking], log: EditLog) -> None:
        self._arc, self._log, self._ramps = arc, log, np.concatenate([join([]).ramps, *(f.ramps for f in files)])
        self._selection = selection_of(arc)
        self._points, self._passes = select(self._selection, files, log)
        if arc.tracking.km_convention is None and not is_ramped(self._points).all():
            raise arc.error(
                "tracking.km_convention",
                "the data hold range in km or s, or range rate in km/s, and a TDM does not say whether that is "
                'one-way or round-trip. Set this key to "one-way" or "round-trip".',
            )
        ends_s = clock_s(self._points["tai_ns"], arc.epoch) + self._points["count_s"] / 2
        self.end_s = float(ends_s.max()) if len(ends_s) else None

    def measurements(self, trajectory: Trajectory) -> list[Measurements]:
        if not len(self._points):
            return []
        stations = np.union1d(self._points["receiver"], self._points["transmitter"]).tolist()
        ground = ground_of(self._arc, trajectory, stations, self._ramps)
        points = usable_points(self._selection, ground, trajectory, self._points, self._log)
        return [*split_by_kind(self._arc, ground, points, self._passes, trajectory, self._log)]


def selection_of(arc: Arc) -> Selection:
    table = arc.tracking
    counts = [CountSpan(*span.limits_s(arc.epoch), span.count) for span in table.doppler.counts.values()]
    return Selection(
        arc.epoch,
        np.inf if arc.cutoff is None else arc.cutoff - arc.epoch,
        table.pass_gap,
        table.min_elevation,
        _type_selection(table.doppler),
        _type_selection(table.range),
        {name: DataEdit(*edit.limits_s(arc.epoch), edit.stations, edit.types) for name, edit in table.edits.items()},
        [CountSpan(-np.inf, np.inf, table.doppler.count or 0.0), *counts],
    )


def _type_selection(table: tables.Doppler | tables.Range) -> TypeSelection:
    return TypeSelection(table.use, table.downlink_bands, table.min_sun_angle or 0.0)


def ground_of(arc: Arc, trajectory: Trajectory, stations: Sequence[int], ramps: Records) -> Ground:
    kernels = Kernels.of(*map(arc.find, arc.kernels))
    network = network_of(arc, kernels, trajectory.environment.planets, sorted(set(stations)))
    sun_gm, planet_gm = (float(kernels.body(name, "GM")[0]) for name in ("sun", "saturn"))
    media = _media_model(arc, kernels, network)
    return Ground(arc.epoch, network, resolve_ramps(ramps, arc.epoch), media, (sun_gm, planet_gm))


def network_of(arc: Arc, kernels: Kernels, planets: Piecewise, stations: Sequence[int]) -> Network:
    sites = {name: Site(site.position, site.velocity, site.epoch) for name, site in arc.stations.sites.items()}
    model = NetworkModel(arc.epoch, kernels, sites, arc.stations.tides, arc.forces.relativity, arc.source.provenance)
    return build_network(model, planets, stations)


def _media_model(arc: Arc, kernels: Kernels, network: Network) -> MediaModel:
    files = [statement for name in arc.tracking.media for statement in read_media(arc.find(name))]
    seasonal, calibrations = [seasonal_model(kernels, station) for station in network.numbers], []
    for station, built_in in zip(network.numbers, seasonal, strict=True):
        own = [each for each in files if station in each.stations and each.spacecraft in (0, 82)]
        calibrations.append([each for each in own if each.form != "trig"] if stands_apart(kernels, station) else own)
        if arc.stations.troposphere and not any(each.part == "dry" for each in built_in + calibrations[-1]):
            raise arc.error(
                "stations.troposphere",
                f"DSS-{station} has no seasonal model. Give it one in `tracking.media`, or set this to false.",
            )
    calibrated = {"ionosphere" for each in files if each.part == "ionosphere"}
    calibrated |= {"troposphere" for each in files if each.part == "dry" and not is_seasonal(each)}
    return MediaModel(
        seasonal if arc.stations.troposphere else None,
        calibrations,
        frozenset(calibrated),
        niell=arc.stations.mapping == "niell",
    )


def split_by_kind(
    arc: Arc, ground: Ground, points: Records, passes: Passes, trajectory: Trajectory, log: EditLog
) -> list[Radio]:
    return [
        (Range if kind == "range" else Doppler)(
            kind, _observable_model(arc, kind), ground, points[rows], passes, trajectory, log
        )
        for kind, rows in kind_masks(points).items()
        if rows.any()
    ]


def _observable_model(arc: Arc, kind: str) -> ObservableModel:
    name = "range" if kind == "range" else "doppler"
    table = arc.tracking.range if kind == "range" else arc.tracking.doppler
    keys = {"range": ("pass_bias", "station_bias"), "doppler3": ("three_way_bias", "three_way_station_bias")}
    pass_bias, station_bias = [
        _declared(getattr(table, key), f"tracking.{name}.{key}", ParameterKind.TRACKING_BIAS)
        for key in keys.get(kind, ())
    ] or (None, None)
    km_per_one_way = 2.0 if arc.tracking.km_convention == "round-trip" else 1.0
    return ObservableModel(
        table.sigma, table.weight_factor, pass_bias, station_bias, _path_parameters(arc), km_per_one_way
    )


def _path_parameters(arc: Arc) -> PathParameters:
    stations, corona, planet = arc.stations, arc.tracking.corona, "saturn"
    table = arc.bodies.get(planet)
    offset, offset_rate = (
        _declared(
            getattr(table, key, None), f"bodies.{planet}.{key}", ParameterKind.PLANET_EPHEMERIS, np.zeros(3), planet
        )
        for key in ("offset", "offset_rate")
    )
    laws = (("a", corona.a, 6, 1.3e8), ("b", corona.b, 2, 0.5e6)) if corona else ()
    return PathParameters(
        offset,
        offset_rate,
        _declared(stations.position_error, "stations.position_error", ParameterKind.STATION_POSITION, np.zeros(3)),
        _declared(stations.zenith_delay, "stations.zenith_delay", ParameterKind.MEDIA),
        tuple(
            (power, density.parameter(f"tracking.corona.{key}", ParameterKind.MEDIA, usual_per_cm3))
            for key, density, power, usual_per_cm3 in laws
        ),
    )


def _declared(
    written: Estimable | None, path: str, kind: ParameterKind, default: Floats | float = 0.0, body: str = ""
) -> Parameter | None:
    return None if written is None else written.parameter(path, kind, default, body=body)
