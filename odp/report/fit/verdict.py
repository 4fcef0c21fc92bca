"""Whether to believe a fit, and why: for the terminal and the page."""

from odp.report.render.page import Code, Item, ReportTable, Section
from odp.results.types import FitSummary
from odp.solutions.solution import Solution

_DOMINANT = 3.0
"""A result rests on a pass if without it a sigma would grow by this factor, or it would move this many sigmas."""
_MOST_SHOWN = 3


def verdict_line(summary: FitSummary) -> str:
    """One sentence. The doubts and repairs themselves stand among the warnings."""
    repaired = f" {_counted(len(summary.repairs), 'fault')} in the data repaired." * bool(summary.repairs)
    if summary.trusted:
        found = "the fit converged" if summary.residuals else "there are no data to fit"
        return f"Trusted: {found}, and no check raised a doubt.{repaired}"
    kinds = ", ".join(
        dict.fromkeys(each.kind.replace("_", " ").replace("apriori", "a priori") for each in summary.doubts)
    )
    return f"NOT TRUSTED: {_counted(len(summary.doubts), 'doubt')} ({kinds}).{repaired}"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * (count != 1)


def remedy_items(summary: FitSummary) -> list[Item]:
    """The lines for the arc that would settle the doubts. The scan shows its own."""
    shown = summary.scan.event.arc_lines if summary.scan and summary.scan.event else None
    blocks = dict.fromkeys(each.arc_lines.rstrip() for each in summary.doubts if each.arc_lines not in (None, shown))
    return ["To settle the doubts, change the arc file thus:", Code("\n\n".join(blocks))] if blocks else []


def repair_table(summary: FitSummary) -> ReportTable:
    rows = [
        [
            each.kind.replace("_", " "),
            *(text or "" for text in (each.station, each.start, each.end, each.target)),
            *("" if size is None else f"{size:.3g}" for size in (each.effect_km, each.effect_sigmas)),
        ]
        for each in summary.repairs
    ]
    return ReportTable(
        "Repairs to the data", ["Fault", "Station", "From", "To", "Target", "Moved (km)", "Moved (σ)"], rows
    )


def influence_table(summary: FitSummary, target: str, *, dominant_only: bool = False) -> ReportTable:
    passes = sorted(
        (each for each in summary.influence if each.target == target),
        key=lambda each: -max(each.shift_sigmas, each.widening),
    )
    title = f"Without each pass: {target}"
    if dominant_only:
        passes = [each for each in passes if max(each.shift_sigmas, each.widening) > _DOMINANT][:_MOST_SHOWN]
        title = f"Target {target} rests most on these passes. Without each:"
    rows = [
        [
            *(each.station, each.start, each.points),
            *(f"{move:+.3g}" for move in (each.b_dot_t_km, each.b_dot_r_km, each.time_s)),
            *(f"{each.shift_sigmas:.1f}", f"{each.widening:.2f}"),
        ]
        for each in passes
    ]
    columns = ["Station", "From", "Points", "B·T (km)", "B·R (km)", "Time (s)", "Moved (σ)", "Sigma ×"]
    note = "A fault in a pass that no other can stand in for is hard to see."
    return ReportTable(title, columns, rows, note, folded=len(rows) > 15)


def audit_table(summary: FitSummary) -> ReportTable:
    effects = [(each, *pair) for each in summary.audit or [] for pair in each.targets.items()]
    rows = [
        [
            each.what + " (dropped)" * each.dropped + " *" * each.guessed,
            target,
            *(f"{effect.shift_km:.4f}", f"{effect.shift_sigmas:.2f}", f"{effect.widening:.2f}"),
        ]
        for each, target, effect in sorted(effects, key=lambda row: -row[2].shift_sigmas - row[2].widening)
    ]
    note = (
        "What each would do if it were estimated, about zero and with a plausible sigma. "
        "To move a target over 3σ, or to widen it over 3 times, is a doubt. The size of one marked * is a guess, "
        "and it is a doubt only if the move is 3 times the widened sigma."
    )
    return ReportTable("What the arc leaves out", ["Model", "Target", "Moved (km)", "Moved (σ)", "Sigma ×"], rows, note)


def verdict_section(solution: Solution) -> Section | None:
    summary = solution.result
    tables = [
        repair_table(summary),
        audit_table(summary),
        *(influence_table(summary, name) for name in summary.targets),
    ]
    items = [*remedy_items(summary), *(table for table in tables if table.rows)]
    return Section("Checks", items) if items else None
