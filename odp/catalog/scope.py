"""The catalog against which an arc's names and defaults are being read."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from odp.catalog.files import built_in
from odp.catalog.system import Catalog

_READING: ContextVar[Catalog] = ContextVar("catalog")


def current_catalog() -> Catalog:
    """For a table that is read alone, the default system and spacecraft."""
    return _READING.get(None) or built_in()


@contextmanager
def reading_with(catalog: Catalog) -> Iterator[None]:
    token = _READING.set(catalog)
    try:
        yield
    finally:
        _READING.reset(token)
