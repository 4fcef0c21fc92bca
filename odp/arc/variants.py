"""Every arc that running one may involve."""

from collections.abc import Iterator

from odp.arc.schema import Arc, load_arc


def variants_of(arc: Arc) -> Iterator[Arc]:
    """The arc, its cases unless it is one, their truths, and the earlier arcs that give their a priori values."""
    waiting = [arc, *(map(arc.case, arc.cases) if arc.source.case is None else [])]
    seen = {(arc.source.path.resolve(), "")}
    for each in waiting:
        for variant in [each, each.truth()] if each.simulation else [each]:
            yield variant
            for key, name in variant.file_names():
                case = variant.prior.case if variant.prior and key == "prior.solution" else None
                is_arc = key.endswith((".solution", "prior.values")) and name.lower().endswith(".toml")
                if is_arc and (link := (variant.find(name), case or "")) not in seen:
                    seen.add(link)
                    waiting.append(load_arc(link[0], case=case))
