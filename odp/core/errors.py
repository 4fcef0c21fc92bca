"""The errors that a user can cause, and so can mend."""


class InputError(ValueError):
    """Bad input. The message names the file, the key or record, and the remedy."""


class TrajectoryError(InputError):
    """The trajectory cannot be flown as given: it hits a body, say."""


class NoDataError(InputError):
    """The arc has data, and none of them is left to fit."""
