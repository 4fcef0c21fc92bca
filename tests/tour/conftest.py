from tests.maneuvers.conftest import approach  # noqa: F401
