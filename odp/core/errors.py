"""The errors that a user can cause, and so can mend."""

from collections.abc import Mapping
from dataclasses import dataclass, field


class InputError(ValueError):
    """Bad input. The message names the file, the key or record, and the remedy."""

    def __str__(self) -> str:
        """A damaged file can make a quoted name or value pages long."""
        text = super().__str__()
        return text if len(text) < 1900 else f"{text[:1200]} ... {text[-600:]}"


class TrajectoryError(InputError):
    """The trajectory cannot be propagated as given: it hits a body, say."""


class NoDataError(InputError):
    """The arc has data, and none of them is left to fit."""


@dataclass(frozen=True)
class Provenance:
    """Where a model's inputs were written, so that it can name the file in an error without knowing its format."""

    file: str = ""
    origins: Mapping[str, str] = field(default_factory=dict)
    """The file or override that gave each dotted key, where that is known."""

    def origin(self, key: str) -> str:
        inside = (origin for leaf, origin in reversed(list(self.origins.items())) if f"{leaf}.".startswith(f"{key}."))
        return next(inside, self.file)

    def error(self, key: str, message: str) -> InputError:
        return InputError(": ".join(filter(None, (self.origin(key), key, message))))


class NoRoomError(InputError, OSError):
    """The disk is full, or a quota is spent."""
