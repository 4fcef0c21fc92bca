"""The commands that help to write an arc: init and schema."""

import json
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

Files = Annotated[list[Path] | None, Parameter(json_list=False)]
Signed = Annotated[str | None, Parameter(allow_leading_hyphen=True)]


def init(
    *,
    target: str,
    near: Annotated[str, Parameter(name=["--near", "--date"])],
    trajectory: Path | None = None,
    tracking: Files = None,
    altitude: str | None = None,
    v_inf: str | None = None,
    b_angle: Signed = None,
    ra: Signed = None,
    dec: Signed = None,
    moons: Path | None = None,
    spacecraft: Signed = None,
    mass: str | None = None,
    catalog: Files = None,
    kernel: Files = None,
    out: Path | None = None,
    force: bool = False,
) -> int:
    """Write a commented arc that runs: from a trajectory, or from a planned flyby's altitude and v-infinity.

    Parameters
    ----------
    target
        The planet or moon that is passed.
    near
        About when, to a day or so; for a planned flyby, its closest approach. It is UTC unless it names its scale.
    trajectory
        An SPK, an OEM or an OPM of the spacecraft.
    tracking
        A tracking file to fit. It may be given several times.
    altitude
        For a planned flyby: its altitude, like "1000 km".
    v_inf
        For a planned flyby: its speed on the asymptote, like "5.6 km/s".
    b_angle
        For a planned flyby: the angle of B from T toward R. By default it is "0 deg".
    ra
        For a planned flyby: the J2000 right ascension of the incoming asymptote. By default odp chooses one.
    dec
        The declination that goes with --ra.
    moons
        An SPK of the moons. By default they come from the trajectory's SPK, or else are built in.
    spacecraft
        Its name or its id, if the files do not settle it.
    mass
        Its mass, like "2250 kg".
    catalog
        A file that adds bodies or spacecraft to the catalog. It may be given several times.
    kernel
        A SPICE kernel for the arc to list, such as the SPK of a body that --catalog adds. It may be repeated.
    out
        The arc to write. By default it is TARGET.toml.
    force
        Replace that file if it is there.
    """
    from odp.planning.starter.start import init as write_arc
    from odp.report.render.page import safe_name
    from odp.report.render.terminal import say, show_remarks, working

    out = out or Path(f"{safe_name(target.lower())}.toml")
    flyby = {"altitude": altitude, "v_inf": v_inf, "b_angle": b_angle, "ra": ra, "dec": dec}
    with working("Finding the flyby"):
        write_arc(
            target,
            near,
            trajectory=trajectory,
            tracking=tracking or (),
            moons=moons,
            spacecraft=spacecraft,
            mass=mass,
            catalogs=catalog or (),
            kernels=kernel or (),
            out=out,
            force=force,
            remark=(remarks := list[str]()).append,
            **flyby,
        )
    show_remarks(notes=remarks)
    say(f"Wrote {out}. Try: odp run {out}")
    return 0


def schema() -> int:
    """Print the JSON Schema with which editors complete and check an arc.

    Save it with `odp schema > odp.schema.json`, and begin each arc with the line `#:schema odp.schema.json`.
    """
    from odp.arc.json_schema import arc_schema

    print(json.dumps(arc_schema(), indent=1))
    return 0
