"""The files that `odp telemetry` writes, and what it prints."""

import json
from collections.abc import Sequence
from pathlib import Path

from odp.arc.output_folder import results_folder
from odp.core.arrays import Floats
from odp.core.epochs import format_time
from odp.formats.table import table_text
from odp.report import telemetry_plots as plots
from odp.report.render.page import Code, Item, ReportTable, Section, write_page
from odp.report.render.terminal import say, show_items, show_remarks
from odp.report.render.wording import to_sigma, with_sigma
from odp.telemetry.analysis import TelemetryFindings
from odp.telemetry.feedback import ARC_FILE
from odp.telemetry.figures import Figure, spread
from odp.telemetry.results import Analysis, findings_of
from odp.telemetry.summary import Figures, TelemetrySummary

PAGE = "telemetry.html"
_UNITS = {
    "_kg_m3": "kg/m³",
    "_per_s2": "1/s²",
    "_km3_s2": "km³/s²",
    "_mm_s": "mm/s",
    **{f"_{unit}": unit for unit in ("km", "s", "deg", "rad", "mrad", "rpm")},
}
_WORDS = {"gm": "GM", "dv": "Δv", "cd": "C_D", "epsilon": "ε"}


def write_telemetry(analysis: Analysis, folder: Path) -> None:
    findings, summary = findings_of(analysis), analysis.result
    arc, texts = (
        findings.encounter.arc,
        {"telemetry.json": json.dumps(analysis.summary, indent=2, allow_nan=False) + "\n"},
    )
    if findings.encounter.simulated:
        texts["simulated.csv"] = findings.raw.as_csv("Simulated attitude-control telemetry, by odp telemetry.")
    if findings.results:
        texts["results.csv"] = _series_text(findings)
    if findings.feedback:
        texts |= findings.feedback.files(arc, folder)
    with results_folder(folder, arc) as scratch:
        for name, text in texts.items():
            (scratch / name).write_text(text, encoding="utf-8")
        write_page(
            scratch / PAGE,
            f"{arc.title}: attitude-control telemetry",
            _sections(findings, summary, texts.get(ARC_FILE)),
            subtitle=f"{arc.description.removesuffix('.')}. " * bool(arc.description) + _overview(summary),
            flags=["simulated"] * summary.simulated,
            warnings=summary.warnings,
            notes=summary.notes,
            headlines=_headlines(summary),
        )


def show_telemetry(summary: TelemetrySummary) -> None:
    say(f"{summary.arc}. {_overview(summary)}")
    show_items([*_result_tables(summary), *_figure_table("For the arc", summary.feedback)])
    show_items(_figure_table("Predicted", summary.prediction))
    show_remarks(summary.warnings, summary.notes)


def _overview(summary: TelemetrySummary) -> str:
    path, time = " on the path fitted to the arc's data" * summary.path_fitted, format_time(summary.closest_tdb_s)
    closest = f"Closest to {summary.body.capitalize()} at {time}, {summary.altitude_km:.1f} km up{path}."
    used = f"Used {summary.samples_used} of {summary.samples_read} {'simulated ' * summary.simulated}samples."
    return f"{closest if summary.passes_body else f'Times count from {time}.'} {used}"


def _headlines(summary: TelemetrySummary) -> list[tuple[str, str]]:
    main = list(summary.methods.get(summary.best, summary.prediction).items())[:1]
    return [(_label(key), with_sigma(each.value, each.sigma)) for key, each in [*main, *summary.feedback.items()]]


def _sections(findings: TelemetryFindings, summary: TelemetrySummary, case: str | None) -> list[Section]:
    sections = []
    if findings.results:
        density = [plots.density(findings)] if findings.encounter.settings.find == "density" else []
        methods, *others = _result_tables(summary)
        sections.append(Section("Results", [methods, *density, *others, *_budget(summary), plots.torque(findings)]))
    if case is not None:
        sections.append(Section("For the arc", [*_figure_table("", summary.feedback), Code(case)]))
    note = "Each sigma is from the errors of the torque models."
    predicted = _figure_table("As the simulator predicts it", summary.prediction, note)
    control: list[Item] = [*predicted, plots.torque_models(findings), plots.channels(findings)]
    if {"wheel", "rate"} <= set(findings.channels.values):
        control.append(plots.momentum(findings))
    return [*sections, Section("The attitude control", control)]


def _result_tables(summary: TelemetrySummary) -> list[ReportTable]:
    """Each method's main figure, and the rest of the best one's."""
    methods, best = summary.methods, summary.best
    if not methods:
        return []
    main, details = next(iter(methods[best])), summary.details
    rows = [
        [
            name + " (best)" * (name == best),
            f"order {used['order']}" if "order" in (used := details[name].smoothing) else f"{used['cutoff_hz']:.3g} Hz",
            *_cells(figures[main], summary.simulated),
        ]
        for name, figures in methods.items()
    ]
    window = (
        "From {:+.0f} s to {:+.0f} s".format(*summary.window_s or ())
        + " about closest approach" * summary.passes_body
        + "."
    )
    by_method = ReportTable(
        _label(main), ["Method", "Smoothing", "Value"] + ["Truth"] * summary.simulated, rows, window
    )
    when = f"At {details[best].time_s:+.1f} s, on spacecraft axes." if details[best].time_s is not None else ""
    return [by_method, *_figure_table(f"From {best}", {k: v for k, v in methods[best].items() if k != main}, when)]


def _budget(summary: TelemetrySummary) -> list[ReportTable]:
    shares = summary.details[summary.best].budget
    title, row = "The peak density's errors, one sigma each", [f"{100 * share:.1f} %" for share in shares.values()]
    return [ReportTable(title, list(map(_label, shares)), [row])] if shares else []


def _figure_table(title: str, figures: Figures, note: str = "") -> list[ReportTable]:
    known = any(each.truth is not None for each in figures.values())
    rows = [[_label(key), *_cells(each, known)] for key, each in figures.items()]
    return [ReportTable(title, ["Quantity", "Value"] + ["Truth"] * known, rows, note)] if rows else []


def _cells(figure: Figure, with_truth: bool) -> list[str]:
    return [with_sigma(figure.value, figure.sigma)] + [to_sigma(figure.truth, figure.sigma)] * with_truth


def _label(key: str) -> str:
    """`Peak density (kg/m³)` for `peak_density_kg_m3`."""
    ending = next((ending for ending in _UNITS if key.endswith(ending)), "")
    words = " ".join(_WORDS.get(word, word) for word in key.removesuffix(ending).replace(".", "_").split("_"))
    return words[0].upper() + words[1:] + (f" ({_UNITS[ending]})" if ending else "")


def _series_text(findings: TelemetryFindings) -> str:
    """The best method's torque and density, sample by sample."""
    result = findings.results[findings.best]
    torque = result.torque
    columns: dict[str, Sequence[object] | Floats] = {
        "time [TDB]": [format_time(torque.flyby.closest_tdb_s + t).removesuffix(" TDB") for t in torque.times_s],
        "from closest [s]": torque.times_s.round(3),
        "altitude [km]": torque.altitudes_km.round(3),
    }
    series = {}
    for index, axis in enumerate("xyz"):
        series[f"torque_{axis} [N m]"] = torque.values_n_m[:, index]
        series[f"torque_{axis}_noise [N m]"] = spread(torque.errors_n_m[:, index])
    if result.density is not None:
        series |= {"density [kg/m3]": result.density.values_kg_m3, "sigma [kg/m3]": result.density.sigmas_kg_m3}
    columns |= {name: [float(f"{number:.5g}") for number in numbers] for name, numbers in series.items()}
    return table_text(columns, [f"From {'simulated ' * findings.encounter.simulated}telemetry, by {findings.best}."])
