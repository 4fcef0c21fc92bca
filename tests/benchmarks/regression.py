"""Records the JSON of every command on every shipped arc and case, and compares two such records.

    python tests/benchmarks/regression.py record FOLDER [PATTERN]     with one version of odp
    python tests/benchmarks/regression.py compare BEFORE AFTER

It uses only the command line, so that it can record any release. PATTERN is a regular expression for the runs' names.
"""

import io
import json
import math
import os
import re
import sys
import tomllib
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

SIGMAS = 0.001
RELATIVE = 1e-4
"""For a number that has no sigma beside it."""
VOLATILE = {"versions", "elapsed_s", "seconds", "created", "inputs", "workers"}
IN_SIGMAS = {"step_sigmas", "log_likelihood", "log_likelihood_gain"}
REFERENCE_ARCS = ("t11.toml", "blind-t7.toml")


def runs(out):
    """Each run's name and arguments. Later ones read earlier ones' folders."""
    for path in sorted(Path("arcs").glob("*.toml")):
        document = tomllib.loads(path.read_text("utf-8"))
        if "epoch" in document and path.stem != "sigma-sagittarii":
            yield f"run-{path.stem}", ["run", path]
            for case in document.get("cases", {}):
                yield f"run-{path.stem}-{case}", ["run", path, "--case", case]
    for root in filter(None, os.environ.get("ODP_DATA", "").split(os.pathsep)):
        for name in REFERENCE_ARCS:
            for path in Path(root).glob(f"arcs/{name}"):
                yield f"reference-{path.stem}", ["run", path]
    for path in sorted(Path("arcs/telemetry").glob("*.toml")):
        yield f"telemetry-{path.stem}", ["telemetry", path]
    yield "study-cases", ["study", "arcs/t7.toml", "--workers", "1"]
    yield "study-sweep", ["study", "arcs/t7.toml", "--workers", "1", "--sweep", "drag.titan.cd.sigma=0.1,1,3"]
    yield "study-monte-carlo", ["study", "arcs/t7.toml", "--workers", "1", "--monte-carlo", "4"]
    yield "compare", ["compare", out / "run-t7-case1", out / "run-t7-case4"]
    yield "covariance", ["covariance", "arcs/t7.toml", "--parameter", "drag.titan.cd"]
    yield "simulate", ["simulate", "arcs/t7.toml"]
    yield "images", ["images", "arcs/e3.toml"]
    yield "maneuver-otm22", ["maneuver", "arcs/t5.toml", "--burn", "otm22"]
    yield "maneuver-otm131", ["maneuver", "arcs/zeta-orionis.toml", "--burn", "otm131"]
    yield "score", ["score", out / "maneuver-otm22", out / "run-t5"]
    yield "occult-zeta", ["occult", "arcs/zeta-orionis.toml"]
    yield "occult-sigma", ["occult", "arcs/sigma-sagittarii.toml"]


def record(out, pattern=""):
    from odp.cli.main import main

    for name, arguments in runs(out):
        if re.search(pattern, name):
            with redirect_stdout(io.StringIO()) as printed, redirect_stderr(io.StringIO()) as errors:
                code = main([*arguments, "--out", out / name])
            (out / name).mkdir(parents=True, exist_ok=True)
            (out / name / "printed.txt").write_text(printed.getvalue(), "utf-8")
            (out / name / "exit.json").write_text(json.dumps({"code": code}))
            print(name, code, errors.getvalue()[-300:] if code else "", flush=True)


def differences(before, after, where, sigma=None):
    """What `after` lacks or changes. It may add keys, and may reword a sentence."""
    if isinstance(before, dict) and isinstance(after, dict):
        for key in before.keys() - VOLATILE:
            if key in after:
                beside = before.get("sigma") if key in ("value", "truth") else sigma
                beside = 1.0 if key in IN_SIGMAS else beside
                yield from differences(before[key], after[key], f"{where}.{key}", beside)
            else:
                yield f"{where}.{key} is gone"
    elif isinstance(before, list) and isinstance(after, list) and len(before) == len(after):
        for place, pair in enumerate(zip(before, after, strict=True)):
            yield from differences(*pair, f"{where}[{place}]", sigma[place] if isinstance(sigma, list) else sigma)
    elif isinstance(before, float) and isinstance(after, float):
        allowed = SIGMAS * sigma if isinstance(sigma, float) and sigma else max(RELATIVE * abs(before), 1e-30)
        if not math.isclose(before, after, rel_tol=1e-15, abs_tol=allowed):
            yield f"{where}: {before!r} became {after!r}"
    elif before != after and not (isinstance(before, str) and isinstance(after, str) and re.search("[ /]", before)):
        yield f"{where}: {str(before)[:80]} became {str(after)[:80]}"


def compare(before, after):
    found, paths = [], [each.relative_to(before) for each in sorted(before.glob("*/*.json"))]
    paths = [each for each in paths if (after / each).parent.exists()]
    for path in paths:
        pair = [
            json.loads((each / path).read_text("utf-8")) if (each / path).exists() else None for each in (before, after)
        ]
        found += list(differences(*pair, str(path)))[:8]
    print(*found, f"{len(paths)} files, {len(found)} differences shown", sep="\n")
    return bool(found) or not paths


if __name__ == "__main__":
    if sys.argv[1] == "record":
        record(Path(sys.argv[2]).resolve(), *sys.argv[3:])
    else:
        sys.exit(compare(Path(sys.argv[2]), Path(sys.argv[3])))
