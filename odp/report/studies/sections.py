"""The sections of a study's page."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from odp.core.epochs import format_time
from odp.report.render.bplane import Disc, Point
from odp.report.render.bplane_view import Slider, Switched, bplane_plot
from odp.report.render.drag import Fits, overlaid_plots
from odp.report.render.page import Item, Plot, ReportTable, Section
from odp.report.studies.plots import Quantity, Sweep, flagged, side_by_side
from odp.report.studies.tables import Study, spread
from odp.results.parts.estimated import Estimated
from odp.results.types import BPlaneResult
from odp.studies.sweeps import Setting, axis_of

_MOST_ELLIPSES = {"cases": 16, "sweep": 6}
_MOST_SWITCHED = 5000
_MOST_ROWS = 100
_MOST_UNFOLDED = 25
"""A longer table would push the plots out of sight."""


def sections(study: Study, chosen: Sequence[str], forces: Mapping[str, Fits]) -> list[Section]:
    """`forces` are by target."""
    tables: list[Item] = [
        replace(table, folded=len(table.rows) > _MOST_UNFOLDED) for table in study.tables(chosen, _MOST_ROWS)
    ]
    if not study.swept and len(study.fitted) > 1:
        tables.insert(
            0,
            ReportTable(
                "Cases", ["Case", "What it is"], [[name, run.description] for name, run in study.fitted.items()]
            ),
        )
    parts = {"B-plane": [], "Comparison": tables}
    if len(study.fitted) > 1:
        parts["B-plane"] = [_plane(study, name) for name in study.targets]
        if not study.swept:
            parts["Case by case"] = [
                Plot(name, side_by_side(study, what, quantities), "The bars are one sigma.")
                for name, what, quantities in _subjects(study, chosen, with_targets=False)
            ]
        parts["Drag"] = [plot for target, fits in forces.items() for plot in _drag_plots(study, target, fits)]
    for path in study.swept:
        if (sweep := Sweep(study, path)).count > 1:
            parts[f"Against {path}"] = [
                Plot(f"{name}-by-{path}", sweep.figure(what, quantities))
                for name, what, quantities in _subjects(study, chosen, with_targets=True)
            ]
    return [Section(title, items) for title, items in parts.items() if items]


def _drag_plots(study: Study, target: str, fits: Fits) -> list[Plot]:
    shown = {flagged(study, name): fits[name] for name in spread(list(fits), _MOST_ELLIPSES["cases"])}
    return overlaid_plots(target, shown, lambda what: study.titled(f"{what} through {target}"))


def _subjects(study: Study, chosen: Sequence[str], with_targets: bool) -> Iterator[tuple[str, str, list[Quantity]]]:
    """Each plot's file name, title and quantities."""
    for body in study.drags:
        drags = {name: run.drag[body] for name, run in study.fitted.items() if body in run.drag}
        quantities = [
            Quantity("Drag Δv (mm/s)", {name: drag.dv_mm_s for name, drag in drags.items()}),
            Quantity("Scale factor", {name: drag.scale for name, drag in drags.items() if drag.scale}),
        ]
        yield f"drag-{body}", f"drag at {body.capitalize()}", [each for each in quantities if each.figures]
    for target in study.targets if with_targets else ():
        entries = _entries(study, target)
        origin_s = round(np.median([entry.tca_tdb_s.value for entry in entries.values()]))
        labels = {
            "b_dot_t_km": ("B·T (km)", 0.0),
            "b_dot_r_km": ("B·R (km)", 0.0),
            "tca_tdb_s": (f"Closest approach, s after\n{format_time(origin_s, decimals=0)[11:]}", origin_s),
        }
        quantities = [
            Quantity(label, {name: entry.figures[key] for name, entry in entries.items()}, origin)
            for key, (label, origin) in labels.items()
        ]
        yield f"bplane-{target}", f"the B-plane of {target}", quantities
    for path in dict.fromkeys(number.partition("[")[0] for number in chosen):
        quantities = []
        for number in (number for number in chosen if number.partition("[")[0] == path):
            own = study.numbers[number]
            unit = next(iter(own.values())).unit
            figures = {
                name: Estimated(each.value, each.sigma, each.truth) for name, each in own.items() if each.unit == unit
            }
            quantities.append(Quantity(number.rpartition(".")[2] + f" ({unit})" * bool(unit), figures))
        yield f"parameter-{path}", path, quantities


def _entries(study: Study, target: str) -> dict[str, BPlaneResult]:
    return {name: run.targets[target] for name, run in study.fitted.items() if target in run.targets}


def _plane(study: Study, target: str) -> Plot:
    entries = _entries(study, target)
    names = spread(list(entries), _MOST_ELLIPSES["sweep" if study.swept else "cases"])
    points = [Point.of(flagged(study, name), entries[name]) for name in names]
    disc, truth = Disc.of(entries[names[0]]), _shared_truth(list(entries.values()))
    caption = f"The printed figure has {len(names)} of the {len(entries)} runs. " * (len(names) < len(entries))
    switched = [_switched(study, name, entries[name]) for name in spread(list(entries), _MOST_SWITCHED)]
    return bplane_plot(
        f"bplane-{target}",
        study.titled(f"the B-plane of {target}"),
        disc,
        points,
        caption=caption + "B·R points down.",
        truth=truth,
        switched=switched,
        sliders=[slider for path in study.swept if (slider := _slider(study, path, list(entries))).values],
    )


def _switched(study: Study, name: str, entry: BPlaneResult) -> Switched:
    """A case has one switch for each of its sweeps, or one for their grid."""
    plan = study.plan[name]
    paths = [] if plan.case and len(plan.settings) == len(study.swept) else list(plan.settings)
    series = ", ".join(filter(None, [plan.case, *paths])) if plan.settings else flagged(study, name)
    settings = {path: _written(value) for path, value in plan.settings.items()}
    label = name + study.alarm(name)
    return Switched(Point.of(label, entry), series, settings)


def _slider(study: Study, path: str, names: Sequence[str]) -> Slider:
    """Numbers, quantities and times are put in order."""
    values = [study.plan[name].settings[path] for name in names if path in study.plan[name].settings]
    axis = axis_of(values) if values else None
    order = np.argsort(axis.numbers, kind="stable").tolist() if axis else range(len(values))
    return Slider(path, list(dict.fromkeys(_written(values[index]) for index in order)))


def _written(value: object) -> str:
    return Setting("", value).name.removeprefix("=")


def _shared_truth(entries: Sequence[BPlaneResult]) -> Point | None:
    """None if the runs have truths of their own, as when they vary the simulation."""
    truths = [truth for entry in entries if (truth := Point.truth_of(entry))]
    apart_km = np.ptp([truth.place_km for truth in truths], axis=0).max() if truths else np.inf
    return truths[0] if apart_km <= 1e-4 + 0.01 * min(entry.smia_km for entry in entries) else None
