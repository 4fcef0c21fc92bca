"""`odp.init`: a commented arc that runs."""

from collections.abc import Callable, Iterable
from pathlib import Path

from odp.arc.fields import In
from odp.arc.schema import Arc
from odp.core.epochs import parse_time
from odp.core.errors import InputError
from odp.core.folders import named_file, staged
from odp.core.interop.values import QuantityLike, TimeLike, plain_value, time_text
from odp.ephemeris.pool import loaded_files
from odp.ephemeris.spk import coverage
from odp.planning.starter.draft import Draft
from odp.planning.starter.followed import followed_draft
from odp.planning.starter.moons import MoonSources
from odp.planning.starter.planned import PlannedFlyby, planned_draft
from odp.planning.starter.request import Request

Files = Iterable[str | Path] | str | Path


def init(
    target: str,
    near: TimeLike,
    *,
    trajectory: str | Path | None = None,
    tracking: Files = (),
    altitude: "QuantityLike | None" = None,
    v_inf: "QuantityLike | None" = None,
    b_angle: "QuantityLike | None" = None,
    ra: "QuantityLike | None" = None,
    dec: "QuantityLike | None" = None,
    moons: str | Path | None = None,
    spacecraft: str | int | None = None,
    mass: "QuantityLike | None" = None,
    catalogs: Files = (),
    kernels: Files = (),
    out: str | Path | None = None,
    force: bool = False,
    remark: Callable[[str], object] | None = None,
) -> Arc:
    """A first arc for the flyby of a planet or a moon, `near` a time that is UTC unless it names its scale.

    Give a `trajectory` (an SPK, an OEM or an OPM), and any `tracking` of it. Or, to plan a flyby with no data, give
    its `altitude` and `v_inf`, and perhaps its `b_angle` and its asymptote's `ra` and `dec`. `moons` is an SPK of the
    moons. `kernels` are listed in the arc, and must place a system that `catalogs` add. With `out`, the arc is written
    there, with comments; `force` lets it replace a file. `remark` is called with each thing that its user should
    know, which also heads the file.
    """
    path = Path(out or "(init).toml")
    if out is not None and (path.is_dir() or (path.exists() and not force)):
        raise InputError(f"{path}: is there already. Choose another name, or replace a file with --force.")
    if mass is not None:
        _quantity("mass", mass, "kg")
    name, mass_text = (None if each is None else str(plain_value(each)) for each in (spacecraft, mass))
    request = Request(
        target, parse_time(time_text(near), "UTC"), path, name, mass_text, _found(catalogs), _found(kernels)
    )
    if request.catalogs:
        _check_placed(request)
    kernel, tracked = next(iter(_found(moons or ())), None), _found(tracking)
    planned = {"altitude": altitude, "v_inf": v_inf, "b_angle": b_angle, "ra": ra, "dec": dec}
    if trajectory is None:
        draft = _planned(request, planned, kernel, tracked)
    elif given := [key for key, value in planned.items() if value is not None]:
        raise InputError(f"a trajectory already says what the flyby is. Leave out it, or {' and '.join(given)}.")
    else:
        draft = followed_draft(request, _found(trajectory)[0], tracked, kernel)
    arc = draft.arc()
    if out is not None:
        with staged(path.parent, guarded=False) as scratch:
            (scratch / path.name).write_text(draft.text, encoding="utf-8")
    if remark is not None:
        for text in draft.remarks:
            remark(text)
    return arc


def _check_placed(request: Request) -> None:
    """A system of the user's own is in no built-in ephemeris."""
    catalog = request.catalog()
    with request.kernels(catalog).loaded():
        if catalog.planet != "sun" and not coverage(catalog.naif_ids["barycenter"], loaded_files("SPK")):
            raise InputError(
                f"odp has no ephemeris of {catalog.title(catalog.planet)} ({catalog.naif_ids['barycenter']}). "
                "Give an SPK of it with --kernel."
            )


def _planned(
    request: Request, given: "dict[str, QuantityLike | None]", kernel: Path | None, tracking: list[Path]
) -> Draft:
    if tracking or given["altitude"] is None or given["v_inf"] is None:
        raise InputError(
            "give a trajectory, with any tracking of it; or, to plan with no data, an altitude and a v-infinity."
        )
    if (given["ra"] is None) != (given["dec"] is None):
        raise InputError("the asymptote needs both ra and dec. Give both, or neither.")
    angles = {key: 0.0 if given[key] is None else _quantity(key, given[key], "rad") for key in ("b_angle", "ra", "dec")}
    flyby = PlannedFlyby(
        _quantity("altitude", given["altitude"], "km"),
        _quantity("v_inf", given["v_inf"], "km/s"),
        angles["b_angle"],
        None if given["ra"] is None else (angles["ra"], angles["dec"]),
    )
    moons = MoonSources.of(kernel, request.catalog(), request.near_tdb_s)
    if kernel and not moons.centers:
        raise InputError(f"{kernel}: holds no moon of the target's system at that time. Check both.")
    return planned_draft(request, flyby, moons)


def _quantity(name: str, given: object, unit: str) -> float:
    try:
        return float(In(unit, positive=unit != "rad").read(plain_value(given)))
    except ValueError as error:
        raise InputError(f"{name}: {error}.") from None


def _found(names: Files) -> list[Path]:
    return [named_file(name) for name in ([names] if isinstance(names, str | Path) else names)]
