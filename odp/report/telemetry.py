"""The files that `odp telemetry` writes, and what it prints."""

import base64
import io
import json
import math
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from odp.core.epochs import format_time
from odp.core.errors import InputError
from odp.core.folders import staged
from odp.formats.table import table_text
from odp.report.telemetry_plots import telemetry_plots
from odp.telemetry.analysis import Analysis, as_json
from odp.telemetry.feedback import ARC_FILE, make_feedback
from odp.telemetry.figures import CannotShowError, spread

_UNITS = {
    "_kg_m3": "kg/m³",
    "_km3_s2": "km³/s²",
    "_mm_s": "mm/s",
    **{f"_{unit}": unit for unit in ("km", "s", "deg", "rad", "mrad", "rpm")},
}


def write_telemetry(analysis: Analysis, folder: Path) -> dict[str, Any]:
    """Write the results, and give what `telemetry.json` holds."""
    summary, arc, texts = analysis.summary(), analysis.encounter.arc, {}
    if analysis.encounter.simulated:
        texts["simulated.csv"] = analysis.raw.as_csv("Simulated attitude-control telemetry, by odp telemetry.")
    if analysis.results:
        texts["results.csv"] = _series_text(analysis)
    if analysis.encounter.settings.find == "density":
        try:
            feedback = make_feedback(analysis)
        except CannotShowError as reason:
            summary["warnings"].append(f"Nothing is fed back to the arc: {reason}.")
        else:
            summary["feedback"] = as_json(feedback.figures)
            summary["warnings"] += feedback.warnings
            texts |= {**feedback.tables, ARC_FILE: feedback.arc_text(arc, folder)}
    inputs = {arc.source.path.resolve(), *map(Path, arc.source.origins.values())}
    for path in map(Path.resolve, inputs | {arc.find(name) for _, name in arc.file_names()}):
        if path.parent == folder.resolve() and path.name in texts:
            raise InputError(f"{path}: is an input, and a result would replace it. Choose another folder with --out.")
    images = {}
    for name, figure in telemetry_plots(analysis).items():
        figure.savefig(stream := io.BytesIO(), format="png", dpi=130)
        images[f"{name}.png"] = stream.getvalue()
    texts["telemetry.json"] = json.dumps(summary, indent=2, allow_nan=False) + "\n"
    texts["telemetry.html"] = _page(summary, arc.description, images, texts.get(ARC_FILE, ""))
    with staged(folder) as scratch:
        for name, content in {**{name: text.encode() for name, text in texts.items()}, **images}.items():
            (scratch / name).write_bytes(content)
    return summary


def summary_lines(summary: dict[str, Any]) -> list[str]:
    """Each method's main figure, and all of the best one's."""
    kind, methods = "simulated telemetry" if summary["simulated"] else "telemetry", summary["methods"]
    lines = [
        f"{summary['arc']}: {summary['samples']['used']} samples of {kind}, closest at {summary['closest_approach']}"
    ]
    sections = {}
    if methods:
        main = next(iter(methods[summary["best"]]))
        sections[_label(main).capitalize().replace("Gm", "GM")] = {name: each[main] for name, each in methods.items()}
        sections[f"From {summary['best']}"] = {_label(k): v for k, v in methods[summary["best"]].items() if k != main}
    sections["For the arc"] = {_label(name): each for name, each in summary.get("feedback", {}).items()}
    sections["Predicted"] = {_label(name): each for name, each in summary["prediction"].items()}
    for title, figures in sections.items():
        lines += ["", title] * bool(figures)
        for name, each in figures.items():
            value, truth = _in_figures(each)
            lines.append(f"  {name:<34}{value:<26}{truth and f'truth {truth}'}".rstrip())
    remarks = [f"Note: {note}" for note in summary["notes"]] + [f"Warning: {text}" for text in summary["warnings"]]
    # Plain ASCII, which every console can print.
    plain = str.maketrans({"±": "+/-", "³": "3", "²": "2"})
    return [line.translate(plain) for line in lines + [""] * bool(remarks) + remarks]


def _label(key: str) -> str:
    """`peak density (kg/m³)` for `peak_density_kg_m3`."""
    ending = next((ending for ending in _UNITS if key.endswith(ending)), "")
    words = key.removesuffix(ending).replace("_", " ").replace(".", " ")
    return f"{words} ({_UNITS[ending]})" if ending else words


def _in_figures(figure: dict[str, float]) -> tuple[str, str]:
    """The value with two figures of its sigma, and the truth to match."""
    value, sigma = figure["value"], figure["sigma"]
    size = max(abs(value), sigma)
    power = math.floor(math.log10(size)) if 0 < size < 1e-6 else 0
    decimals = int(np.clip(1 - math.floor(math.log10(sigma)) + power, 0, 4)) if sigma else 3

    def shown(number: float) -> str:
        return f"{round(number / 10**power, decimals) + 0.0:.{decimals}f}"

    exponent = f"e{power}" if power else ""
    pair = f"{shown(value)} ± {shown(sigma)}" if sigma else shown(value)
    return f"({pair}){exponent}" if power else pair, shown(figure["truth"]) + exponent if "truth" in figure else ""


def _series_text(analysis: Analysis) -> str:
    """The best method's torque and density, sample by sample."""
    result = analysis.results[analysis.best]
    torque, flyby = result.torque, result.torque.flyby
    columns: dict[str, Any] = {
        "time [TDB]": [format_time(flyby.closest_tdb_s + t).removesuffix(" TDB") for t in torque.times_s],
        "from closest [s]": torque.times_s.round(3),
        "altitude [km]": np.interp(torque.times_s, flyby.times_s, flyby.altitudes_km).round(3),
    }
    series = {}
    for index, axis in enumerate("xyz"):
        series[f"torque_{axis} [N m]"] = torque.values_n_m[:, index]
        series[f"torque_{axis}_noise [N m]"] = spread(torque.errors_n_m[:, index])
    if result.density is not None:
        series |= {"density [kg/m3]": result.density.values_kg_m3, "sigma [kg/m3]": result.density.sigmas_kg_m3}
    columns |= {name: [float(f"{number:.5g}") for number in numbers] for name, numbers in series.items()}
    return table_text(columns, [f"From {'simulated ' * analysis.encounter.simulated}telemetry, by {analysis.best}."])


def _page(summary: dict[str, Any], description: str, images: dict[str, bytes], fragment: str) -> str:
    pages = jinja2.Environment(loader=jinja2.PackageLoader("odp.report"), autoescape=True, trim_blocks=True)
    pages.filters.update(label=_label, in_figures=_in_figures)
    encoded = {name.removesuffix(".png"): base64.b64encode(image).decode() for name, image in images.items()}
    return pages.get_template("telemetry.html").render(
        summary, description=description, plots=encoded, fragment=fragment
    )
