"""Times and quantities from Python, as the text that an arc file would hold. astropy is not imported for this."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from odp.core.errors import InputError

if TYPE_CHECKING:
    from astropy.time import Time
    from astropy.units import Quantity

TimeLike: TypeAlias = "str | Time | datetime | np.datetime64"
"""Text with its scale, an astropy Time, a datetime with a time zone, or a NumPy datetime64, which is UTC."""
Times: TypeAlias = "TimeLike | Iterable[TimeLike]"
QuantityLike: TypeAlias = "str | Quantity"


def time_text(time: object) -> str:
    """One time, with its scale."""
    if isinstance(time, str):
        return time
    if len(texts := time_texts(time)) != 1:
        raise InputError(f"one time is needed here, and {len(texts)} were given.")
    return texts[0]


def time_texts(times: Any) -> list[str]:
    """One time or many, each with its scale."""
    if isinstance(times, str):
        return [times]
    if _is_astropy_time(times):
        known = (times if times.scale in ("utc", "tai", "tt", "tdb") else times.tdb).replicate()
        known.precision = 9
        return [f"{text} {known.scale.upper()}" for text in np.ravel(known.isot)]
    if isinstance(times, datetime):
        if times.tzinfo is None:
            raise InputError(f"the datetime {times} has no time zone, and so no scale. Give it tzinfo=datetime.UTC.")
        return [f"{times.astimezone(UTC).replace(tzinfo=None).isoformat()} UTC"]
    if getattr(getattr(times, "dtype", None), "kind", "") == "M" and isinstance(times.dtype, np.dtype):
        return [f"{text} UTC" for text in np.datetime_as_string(np.ravel(times), "ns")]
    if isinstance(times, Iterable) and getattr(times, "shape", None) != ():
        return [text for each in times for text in time_texts(each)]
    raise InputError(f'{times!r} is not a time. Give text like "2005-09-07 08:13 UTC", or an astropy Time.')


def _is_astropy_time(value: object) -> bool:
    return any(kind.__name__ == "Time" and kind.__module__.startswith("astropy") for kind in type(value).__mro__)


def plain_value(value: Any) -> Any:
    """A value from Python, as TOML would give it."""
    if isinstance(value, PurePath):
        return str(value.resolve() if hasattr(value, "resolve") else value)
    if _is_astropy_time(value) or isinstance(value, np.datetime64) or (isinstance(value, datetime) and value.tzinfo):
        return time_texts(value) if np.ndim(value) else time_text(value)
    if isinstance(value, timedelta | np.timedelta64):
        return f"{np.timedelta64(value) / np.timedelta64(1, 's')} s"
    if hasattr(value, "jd1"):  # an astropy TimeDelta
        return f"{np.asarray(value.sec).tolist()} s"
    if hasattr(value, "unit"):
        return f"{value.value.tolist()} {value.unit}"
    if hasattr(value, "tolist"):
        return value.tolist()
    return [plain_value(item) for item in value] if isinstance(value, list | tuple) else value
