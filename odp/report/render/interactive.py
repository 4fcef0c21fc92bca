"""The parts of a page that a reader works in. Each is a script in templates/, which draws its content with BokehJS.

The scripts call BokehJS directly. Building the same plots with Bokeh's Python would add a second to every run.
"""

import base64
import hashlib
import json
import zlib
from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from odp.core.errors import InputError
from odp.core.records import Record

_TEMPLATES = Path(__file__).parents[1] / "templates"
_BUNDLES = ("bokeh.min.js", "bokeh-api.min.js")


class Packed(NamedTuple):
    """An array, small enough to put a million rows in a page."""

    dtype: str
    deflated: str
    """In base 64: the first byte of every number, then the second, and so on, which compresses far better."""

    @classmethod
    def of(cls, values: NDArray[Any], dtype: str) -> "Packed":
        numbers = np.ascontiguousarray(values, np.dtype(dtype).newbyteorder("<")).ravel()
        return cls(dtype, _deflated(numbers.view(np.uint8).reshape(-1, numbers.itemsize).T.tobytes()))


class Scripts(NamedTuple):
    """What a page needs to run its views."""

    library: str
    """BokehJS, deflated, in base 64."""
    own: str
    policy: str
    """The source list of the page's Content-Security-Policy, under which no other script can run."""


def scripts_for(views: Iterable[str]) -> Scripts:
    own = "\n".join((_TEMPLATES / f"{name}.js").read_text(encoding="utf-8") for name in ["page", *sorted(set(views))])
    library, library_hash = _library()
    return Scripts(library, own, f"{library_hash} {_policy_hash(own)} 'unsafe-eval'")


def content_text(content: Record) -> str:
    """JSON that cannot end the script element that holds it."""
    return json.dumps(content.to_json(), separators=(",", ":")).replace("<", "\\u003c")


@cache
def _library() -> tuple[str, str]:
    spec = find_spec("bokeh")
    if spec is None or spec.origin is None:
        raise InputError("pages need the package bokeh. Install it, or install odp again with its dependencies.")
    folder = Path(spec.origin).parent / "server" / "static" / "js"
    text = "\n".join((folder / name).read_text(encoding="utf-8") for name in _BUNDLES)
    return _deflated(text.encode()), _policy_hash(text)


def _deflated(content: bytes) -> str:
    return base64.b64encode(zlib.compress(content, 1)).decode()


def _policy_hash(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
