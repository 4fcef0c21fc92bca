"""The `odp` command. It exits with 0 when done, 1 when a fit has failed, and 2 for bad input."""

import atexit
import gc
import logging
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Literal

from cyclopts import App, CycloptsError, Parameter

from odp.cli.streams import check_printed, tolerant_streams
from odp.core.errors import InputError
from odp.report.render.wording import printable

COMMANDS = {
    "run": "analysis.run",
    "study": "analysis.study",
    "compare": "analysis.chains",
    "combine": "analysis.combine",
    "covariance": "analysis.chains",
    "init": "data.start",
    "check": "data.check",
    "simulate": "analysis.simulate",
    "residuals": "analysis.residuals",
    "propagate": "analysis.propagate",
    "plot": "analysis.plot",
    "geometry": "analysis.geometry",
    "pointing": "analysis.geometry",
    "images": "analysis.images",
    "maneuver": "analysis.maneuver",
    "score": "analysis.maneuver",
    "deltav": "analysis.tour",
    "tour": "analysis.tour",
    "occult": "analysis.maneuver",
    "telemetry": "analysis.telemetry",
    "inspect": "data.files",
    "convert": "data.files",
    "fetch": "data.fetch",
    "examples": "data.examples",
    "schema": "data.start",
    "completion": "main",
}
"""Each command, and the module of odp.cli that has a function of that name, in the order of the help.

The function returns the exit code. Its docstring is its help. It imports heavy libraries in its body.
"""
BAD_INPUT, INTERRUPTED = 2, 130


def _version() -> str:
    from importlib.metadata import version

    return version("cassini-odp")


def _app(arguments: Sequence[str]) -> App:
    app = App(
        name="odp",
        help="Orbit determination and flyby navigation at any planet.",
        version=_version,
        help_format="plaintext",
        default_parameter=Parameter(negative=()),
    )
    for place, name in enumerate([arguments[0]] if arguments and arguments[0] in COMMANDS else COMMANDS):
        app.command(getattr(import_module(f"odp.cli.{COMMANDS[name]}"), name), name=name, sort_key=place)
    return app


def completion(shell: Literal["bash", "zsh", "fish"], /) -> int:
    """Print the script with which a shell completes odp's commands and options.

    For bash, run `odp completion bash > ~/.odp-completion`, and add `source ~/.odp-completion` to ~/.bashrc.

    Parameters
    ----------
    shell
        The shell.
    """
    print(_app([]).generate_completion(shell=shell))
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and give its exit code."""
    if arguments is None:
        _spare_the_collector()
        _quiet_the_libraries()
    arguments = sys.argv[1:] if arguments is None else [str(each) for each in arguments]
    with tolerant_streams():
        try:
            command, bound, _ = _app(arguments).parse_args(arguments, exit_on_error=False, print_error=False)
            code = int(command(*bound.args, **bound.kwargs) or 0)
            check_printed()
            return code
        except CycloptsError as error:
            name = f"odp {arguments[0]}" if arguments[0] in COMMANDS else "odp"
            return _fail(f"{error} See `{name} --help`.", BAD_INPUT)
        except InputError as error:
            return _fail(str(error), BAD_INPUT)
        except OSError as error:
            if error.filename is None and error.strerror is None:
                raise
            place = f"{error.filename}: " if error.filename else ""
            return _fail(f"{place}{error.strerror}. Check the name, its permissions and the free space.", BAD_INPUT)
        except UnicodeEncodeError as error:
            name, encoding = ascii(error.object[:200]), error.encoding
            return _fail(f"{name} cannot be written in {encoding}. Rename it, or set PYTHONUTF8=1.", BAD_INPUT)
        except KeyboardInterrupt:
            return _fail("interrupted. Earlier results are as they were.", INTERRUPTED)


def _spare_the_collector() -> None:
    """Imports make a million lasting objects. Searching them for garbage, again and again, takes a second."""
    atexit.register(gc.freeze)
    if sys.argv[1:2] != ["study"]:  # a long study must keep its memory flat
        gc.set_threshold(100_000)


def _quiet_the_libraries() -> None:
    """Their warnings are for programmers, who can ask for them with PYTHONWARNINGS=default."""
    if not sys.warnoptions:
        warnings.simplefilter("ignore")
        logging.getLogger("matplotlib").setLevel(logging.ERROR)


def _fail(message: str, code: int) -> int:
    print(f"odp: {printable(message)}", file=sys.stderr)
    return code
