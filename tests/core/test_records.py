import json
import math
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from odp.core.arrays import Floats
from odp.core.records import Record, inline, keyed, optional, unwritten


class Leg(Enum):
    INBOUND = "inbound"


class Pair(NamedTuple):
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class Sample(Record):
    leg: Leg
    file: Path
    matrix: Floats
    pairs: dict[str, list[Pair]]
    either: float | list[float]
    tracking_pass: int = keyed("pass")
    limits: Pair | None = inline(default=None)
    truth: float | None = optional()
    working: object = unwritten(default=None)


WRITTEN = {
    "leg": "inbound",
    "file": "a.toml",
    "matrix": [[1.0, 0.0], [0.0, 1.0]],
    "pairs": {"x": [{"low": 1.0, "high": 2.0}]},
    "either": [3.0],
    "pass": 4,
}


def test_a_record_is_written_as_plain_data():
    sample = Sample(
        leg=Leg.INBOUND,
        file=Path("a.toml"),
        matrix=np.eye(2),
        pairs={"x": [Pair(np.float64(1), 2.0)]},
        either=[3.0],
        tracking_pass=np.int64(4),
        working=object(),
    )
    assert json.dumps(sample.to_json()) == json.dumps(WRITTEN)


@pytest.mark.parametrize("more", [{}, {"truth": None}, {"truth": 2.0}, {"low": 0.0, "high": 1.0}, {"either": 1.0}])
def test_what_is_read_is_written_the_same(more):
    assert Sample.from_json(WRITTEN | more).to_json() == WRITTEN | more


def test_fields_are_read_as_their_types():
    sample = Sample.from_json(WRITTEN | {"truth": None, "low": 0, "high": 1, "from_a_later_version": 1})
    assert sample.leg is Leg.INBOUND
    assert sample.matrix.shape == (2, 2)
    assert sample.limits == Pair(0, 1)
    assert math.isnan(sample.truth)


@pytest.mark.parametrize("wrong", [{"pairs": []}, {"either": "x"}, {"pairs": {"x": [{"low": 1.0}]}}])
def test_data_of_another_shape_are_refused(wrong):
    with pytest.raises(TypeError):
        Sample.from_json(WRITTEN | wrong)
