from tests.maneuvers.conftest import approach

__all__ = ["approach"]
