"""An arc's radio tracking, from files or a simulation to Doppler and range that are ready to fit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from odp.arc.fields import Estimable
from odp.arc.schema import Arc
from odp.arc.tables import tracking as tables
from odp.catalog.stations import Site, dsn_number, station_catalog, station_label, station_name
from odp.core.arrays import Floats, Records
from odp.core.constants import DAY_S, EARTH, SUN, YEAR_S
from odp.core.epochs import clock_s, tai_ns_from_calendar_ns, tai_ns_from_tdb_s
from odp.core.maths.chebyshev import Piecewise
from odp.core.parameters import Parameter, ParameterKind
from odp.core.spelling.names import nearest
from odp.dynamics.environment.from_arc import arc_kernels, build_system
from odp.dynamics.environment.system import System
from odp.dynamics.trajectory import Trajectory
from odp.ephemeris.earth_orientation import prediction_note
from odp.ephemeris.stations import Network, NetworkModel, build_network
from odp.formats.jpl.media import Deletion, MediaFile, read_media_file
from odp.formats.read import read_tracking
from odp.formats.tracking import RAMP, StationCodes, Tracking, Turnarounds, band_of, joined_ramps, records, taken
from odp.measurements.base import EditLog, Measurements
from odp.measurements.radio.corrections import PathParameters
from odp.measurements.radio.ground import Ground, is_ramped
from odp.measurements.radio.media import MediaModel, holding_at, is_seasonal
from odp.measurements.radio.observables import Doppler, ObservableModel, Oscillator, Radio, Range
from odp.measurements.radio.one_way import OneWayDoppler
from odp.measurements.radio.ramps import resolve_ramps, with_gaps_filled
from odp.measurements.radio.selection import (
    CountSpan,
    DataEdit,
    Passes,
    Selection,
    TypeSelection,
    is_one_way,
    kind_masks,
    select,
)
from odp.measurements.radio.shapiro import DistantMasses
from odp.measurements.radio.troposphere import air_above, seasonal_model
from odp.measurements.radio.uplinks import as_one_way, assign_transmitters, is_unnamed, settle_steady_uplinks
from odp.measurements.radio.visibility import usable_points

_OBSERVABLES: dict[str, type[Radio]] = {"range": Range, "doppler1": OneWayDoppler}


def read_radio_files(arc: Arc) -> list[Tracking]:
    return [read_tracking(arc.find(name), Turnarounds(arc.craft.turnaround)) for name in arc.tracking.files]


def _media_files(arc: Arc) -> list[MediaFile]:
    return [_media_file(path, path.stat().st_mtime_ns) for path in map(arc.find, arc.tracking.media)]


@lru_cache(maxsize=32)
def _media_file(path: Path, _modified_ns: int) -> MediaFile:
    return read_media_file(path)


class RadioSource:
    def __init__(self, arc: Arc, files: Sequence[Tracking], log: EditLog) -> None:
        self._arc, self._log, table = arc, log, arc.tracking
        names = [name for file in files for name in file.stations.named]
        self.stations = StationCodes().including([*names, *(station_name(u.station) for u in table.uplinks.values())])
        files = [file.recoded(self.stations) for file in files]
        if table.doppler.one_way and not table.uplinks:
            files = list(map(as_one_way, files))
        self._stated = _stated_uplinks(arc, self.stations)
        self.ramps = with_gaps_filled(joined_ramps(files), self._stated)
        self._selection = selection_of(arc, self.stations)
        for file, name in zip(files, table.files, strict=False):
            log.warnings += file.warnings_as(arc.craft, name)
        log.warnings += [warning for media in _media_files(arc) for warning in media.warnings]
        points, self._passes = select(self._selection, files, log)
        self._points = settle_steady_uplinks(points, self.ramps, log)
        self._check_conventions()
        ends_s = clock_s(self._points["tai_ns"], arc.epoch) + self._points["count_s"] / 2
        self.end_s = float(ends_s.max()) if len(ends_s) else None

    def measurements(self, trajectory: Trajectory) -> list[Measurements]:
        arc, points, log = self._arc, self._points, self._log
        if not len(points):
            return []
        senders = self._stated["station"].tolist() if is_unnamed(points).any() else []
        codes = {
            *np.unique(points["receiver"]).tolist(),
            *np.unique(points["transmitter"]).tolist(),
            *senders,
        }
        ground = ground_of(arc, trajectory, self.stations, sorted(codes - {0}), self.ramps)
        points = assign_transmitters(points, self._stated, ground, trajectory, Turnarounds(arc.craft.turnaround), log)
        points = usable_points(self._selection, ground, trajectory, points, log)
        if len(points):
            self._remark(ground.network, points)
        return [*split_by_kind(arc, ground, points, self._passes, trajectory, log)]

    def _check_conventions(self) -> None:
        """What the files leave open, the arc must say."""
        arc, points = self._arc, self._points
        if arc.tracking.km_convention is None and not (is_ramped(points) | is_one_way(points)).all():
            raise arc.error(
                "tracking.km_convention",
                "the data hold range in km or s, or range rate in km/s, and a TDM does not say whether that is "
                'one-way or round-trip. Set this key to "one-way" or "round-trip".',
            )
        if (unnamed := is_unnamed(points)).any() and not arc.tracking.uplinks:
            raise arc.error(
                "tracking.uplinks",
                f"the data of {station_label(self.stations.name(points['receiver'][unnamed][0]))} do not say who "
                "transmitted. Write [tracking.uplinks.NAME] with `station`, `frequency`, `start` and `end`; or, if "
                "they are one-way, [tracking.doppler.one_way].",
            )

    def _remark(self, network: Network, points: Records) -> None:
        arc, log, simulated = self._arc, self._log, self._arc.simulation is not None
        times_s = arc.epoch + clock_s(points["tai_ns"][[0, -1]], arc.epoch)
        if note := prediction_note(arc_kernels(arc), times_s[0], times_s[1], simulated):
            log.notes.append(note)
        for name, accuracy_m in zip(network.names, network.accuracies_m, strict=True):
            if accuracy_m and not simulated:
                log.warnings.append(
                    f"The built-in position of {station_label(name)} is good to only {accuracy_m:g} m. Give a surveyed "
                    f"one in [stations.sites.{name}], or a sigma in stations.position_error."
                )
        used = set(map(station_catalog().identity, network.names))
        for name in map(station_name, arc.stations.sites):
            if station_catalog().identity(name) not in used:
                log.notes.append(f"stations.sites.{name} is not used: no data that are fitted name that station.")
        for name, uplink in zip(arc.tracking.uplinks, self._stated, strict=True):
            sent = points["tai_ns"][
                (points["transmitter"] == uplink["station"]) & (points["uplink_band"] == uplink["band"])
            ]
            if not ((sent >= uplink["start_tai_ns"]) & (sent <= uplink["end_tai_ns"] + DAY_S * 1e9 / 2)).any():
                log.warnings.append(f"tracking.uplinks.{name} is not used: no data that are fitted were sent by it.")
        if arc.tracking.doppler.one_way and not is_one_way(points).any():
            log.warnings.append("tracking.doppler.one_way is not used: there is no one-way Doppler to fit.")


def _stated_uplinks(arc: Arc, stations: StationCodes) -> Records:
    uplinks = arc.tracking.uplinks.values()
    spans_tdb_s = np.clip([each.limits_s() for each in uplinks], arc.epoch - DAY_S, arc.epoch + 10 * YEAR_S).reshape(
        -1, 2
    )
    hertz = np.array([each.frequency for each in uplinks])
    return records(
        RAMP,
        len(uplinks),
        station=[stations.code(station_name(each.station)) for each in uplinks],
        band=band_of(hertz),
        start_tai_ns=tai_ns_from_tdb_s(spans_tdb_s[:, 0]),
        end_tai_ns=tai_ns_from_tdb_s(spans_tdb_s[:, 1]),
        frequency_hz=hertz,
    )


def selection_of(arc: Arc, stations: StationCodes) -> Selection:
    table = arc.tracking
    counts = [CountSpan(*span.limits_s(arc.epoch), span.count) for span in table.doppler.counts.values()]
    return Selection(
        arc.epoch,
        arc.craft.dsn_number,
        np.inf if arc.cutoff is None else arc.cutoff - arc.epoch,
        table.pass_gap,
        table.min_elevation,
        _type_selection(table.doppler),
        _type_selection(table.range),
        {name: _data_edit(arc, name, stations) for name in table.edits},
        [CountSpan(-np.inf, np.inf, table.doppler.count or 0.0), *counts],
        one_way=table.doppler.one_way is not None,
        deletions=[
            _deletion(each, arc.epoch)
            for file in _media_files(arc)
            for each in file.deletions
            if _is_ours(arc, each.spacecraft)
        ],
    )


def _is_ours(arc: Arc, spacecraft: int) -> bool:
    return not arc.craft.dsn_number or spacecraft in (0, arc.craft.dsn_number)


def _deletion(statement: Deletion, epoch_tdb_s: float) -> DataEdit:
    calendar_s = np.clip([statement.start_calendar_s, statement.end_calendar_s], -100 * YEAR_S, 200 * YEAR_S)
    start_s, end_s = clock_s(tai_ns_from_calendar_ns(np.rint(calendar_s * 1e3).astype(np.int64) * 10**6), epoch_tdb_s)
    # A number that is another name for a station elsewhere is not of that complex.
    aliases = station_catalog().aliases
    codes = [code for group in statement.stations for code in group if len(group) == 1 or f"dss{code}" not in aliases]
    return DataEdit(start_s, end_s, codes or None, sorted(statement.types), statement.band)


def _type_selection(table: tables.DopplerTable | tables.RangeTable) -> TypeSelection:
    return TypeSelection(table.use, table.downlink_bands, table.min_sun_angle or 0.0)


def _data_edit(arc: Arc, name: str, stations: StationCodes) -> DataEdit:
    """An edit holds for a station under any of its names."""
    edit, catalog, codes = arc.tracking.edits[name], station_catalog(), list[int]()
    known = [*stations.named, *map(station_name, arc.stations.sites), *catalog.aliases]
    for station in map(station_name, edit.stations or ()):
        identity = catalog.identity(station)
        if not dsn_number(identity) and station not in known:
            raise arc.error(
                f"tracking.edits.{name}.stations", f"no station is named {station!r}. {nearest(station, known)}"
            )
        same = (each for each in (station, identity, *known) if catalog.identity(each) == identity)
        codes += [stations.code(each) for each in same if dsn_number(each) or each in stations.named]
    return DataEdit(*edit.limits_s(arc.epoch), None if edit.stations is None else codes, edit.types)


def ground_of(arc: Arc, trajectory: Trajectory, stations: StationCodes, codes: Sequence[int], ramps: Records) -> Ground:
    """`codes` are those of the stations in use, in ascending order."""
    system = _system(arc, trajectory)
    network = network_of(arc, trajectory.environment.planets, list(map(stations.name, codes)))
    distant = dict(_third_bodies(system))
    own_gms = distant.pop(SUN, 0.0), float(_system_gms_km3_s2(system).sum())
    earth_gm = distant.pop(EARTH, 0.0)
    masses = DistantMasses(list(distant.items()), earth_gm) if system.relativity else DistantMasses()
    return Ground(
        arc.epoch,
        network,
        np.array(codes),
        resolve_ramps(ramps, arc.epoch),
        _media_model(arc, network),
        own_gms,
        masses,
    )


def _system(arc: Arc, trajectory: Trajectory) -> System:
    return build_system(arc, trajectory.system.names[1:])


def _system_gms_km3_s2(system: System) -> Floats:
    return np.concatenate([body.gm.value for body in system.bodies])


def _third_bodies(system: System) -> list[tuple[int, float]]:
    """Each one's place in the planet table, and its GM. The Sun is there even if its gravity is left out."""
    gms = dict(system.third_bodies)
    if "sun" not in system.names:
        gms["sun"] = gms["sun"] or system.kernels.constant("sun", "GM")
    return [(SUN + 3 * place, gm) for place, gm in enumerate(gms.values()) if gm]


def network_of(arc: Arc, planets: Piecewise, names: Sequence[str]) -> Network:
    sites = {
        station_name(key): Site(site.position, site.velocity, site.epoch) for key, site in arc.stations.sites.items()
    }
    model = NetworkModel(
        arc.epoch, arc_kernels(arc), sites, arc.stations.tides, arc.forces.relativity, arc.source.provenance
    )
    return build_network(model, planets, names)


def _media_model(arc: Arc, network: Network) -> MediaModel:
    files = [statement for file in _media_files(arc) for statement in file.calibrations]
    ours = [each for each in files if _is_ours(arc, each.spacecraft)]
    sites = list(map(air_above, network.names, network.fixed_km, network.heights_km))
    calibrated = {"ionosphere" for each in files if each.part == "ionosphere"}
    calibrated |= {"troposphere" for each in files if each.part == "dry" and not is_seasonal(each)}
    return MediaModel(
        list(map(seasonal_model, sites)) if arc.stations.troposphere else None,
        [holding_at(ours, name, site) for name, site in zip(network.names, sites, strict=True)],
        frozenset(calibrated),
        niell=arc.stations.mapping == "niell",
    )


def split_by_kind(
    arc: Arc, ground: Ground, points: Records, passes: Passes, trajectory: Trajectory, log: EditLog
) -> list[Radio]:
    data = []
    for kind, rows in kind_masks(points).items():
        if rows.any():
            model = _observable_model(arc, kind)
            if kind == "doppler1":
                model = _with_oscillator(model, arc, _system(arc, trajectory))
            data.append(
                _OBSERVABLES.get(kind, Doppler)(kind, model, ground, taken(points, rows), passes, trajectory, log)
            )
    return data


def _with_oscillator(model: ObservableModel, arc: Arc, system: System) -> ObservableModel:
    table = arc.tracking.doppler.one_way or tables.OneWay()
    bias, drift = (
        getattr(table, key).parameter(f"tracking.doppler.one_way.{key}", ParameterKind.TRACKING_BIAS, 0.0)
        for key in ("frequency_bias", "frequency_drift")
    )
    slowing = [(first, gm) for first, gm in _third_bodies(system) if first == SUN or system.relativity]
    oscillator = Oscillator(bias, drift, _system_gms_km3_s2(system), slowing)
    return replace(model, sigma=table.sigma or model.sigma, oscillator=oscillator)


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
    stations, corona, planet = arc.stations, arc.tracking.corona, arc.planet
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
