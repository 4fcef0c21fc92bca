"""Lists what a release promises, one line for each name, argument, flag and key.

    python tests/released/interface.py FOLDER > tests/released/COMMIT/interface.txt     with that release installed

FOLDER is scratch space. A list is made once for each release, and never again.
"""

import inspect
import io
import re
import runpy
import shutil
import sys
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import get_args

import odp
from odp.arc.fields import Table
from odp.cli.main import COMMANDS, main
from odp.core.folders import shipped


def python_names():
    for module in (odp, odp.telemetry):
        for name in module.__all__:
            found, path = getattr(module, name), f"{module.__name__}.{name}"
            members = {f"{path}.{key}": getattr(found, key) for key in dir(found) if _is_odps(found, key)}
            for label, each in {path: found, **members}.items():
                yield f"python {label}"
                for place, argument in enumerate(
                    inspect.signature(each).parameters.values() if inspect.isfunction(each) else ()
                ):
                    yield f"python {label}({argument.name}=)"
                    if argument.kind is not argument.KEYWORD_ONLY:
                        yield f"python {label}({place}: {argument.name})"


def _is_odps(found, key):
    owners = [each for each in getattr(found, "__mro__", ()) if key in vars(each)]
    return bool(owners) and owners[-1].__module__.startswith("odp") and not key.startswith(("_", "model_"))


def flags():
    for command in COMMANDS:
        with redirect_stdout(io.StringIO()) as printed, suppress(SystemExit):
            main([command, "--help"])
        yield from (f"flag {command} {flag}" for flag in re.findall(r"--\w[\w-]*", printed.getvalue()))


def arc_keys(annotation=odp.Arc, path=""):
    if inspect.isclass(annotation) and issubclass(annotation, Table):
        annotation.model_rebuild()
        for key, field in annotation.model_fields.items():
            yield f"arc {path}{key}"
            yield from arc_keys(field.annotation, f"{path}{key}.")
    for each in get_args(annotation):
        yield from arc_keys(each, path)


def json_keys(value, path=""):
    """Of the results of program.py. A parameter's entry is listed for C_D alone."""
    if isinstance(value, dict):
        for key, each in value.items():
            if "." not in key or key == "drag.titan.cd" or not path.endswith("parameters."):
                yield f"json {path}{key}"
                yield from json_keys(each, f"{path}{key}.")
    elif isinstance(value, list):
        for each in value:
            yield from json_keys(each, path)


def results(folder):
    shutil.copytree(shipped("arcs"), folder / "arcs", dirs_exist_ok=True)
    found = runpy.run_path(str(Path(__file__).with_name("program.py")))["run"](folder)
    for study in (found["sweep"], found["monte_carlo"]):  # each run is a fit's summary again
        study["runs"] = {name: {} for name in study["runs"]}
    return found


if __name__ == "__main__":
    print(*sorted({*python_names(), *flags(), *arc_keys(), *json_keys(results(Path(sys.argv[1])))}), sep="\n")
