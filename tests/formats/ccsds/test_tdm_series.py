"""Long runs of plain rows are read all at once. They must read as they do line by line."""

import numpy as np
import pytest
from astropy import units
from astropy.time import Time

from odp.core.epochs import parse_tags
from odp.core.errors import InputError
from odp.formats.read import read_tracking
from tests.formats.samples import TDM

OPENING = TDM[: TDM.index("DATA_START")] + "DATA_START\n"
FIRST_LINE = OPENING.count("\n") + 1


def rows(start):
    """Two keywords by turns, each second for a minute."""
    tags = (Time(start, precision=3) + np.arange(60) * units.s).isot
    return [line for k, tag in enumerate(tags) for line in (f"RANGE = {tag} {k}.5", f"RECEIVE_FREQ_1 = {tag} -{k}e-1")]


def read(saved, lines):
    return read_tracking(saved(OPENING + "\n".join(lines) + "\nDATA_STOP\n"))


@pytest.mark.parametrize("start", ["2005-04-16T23:59:30.25", "2005-12-31T23:59:30.25"], ids=["midnight", "leap second"])
def test_plain_rows_read_as_spaced_ones_do(saved, start):
    lines = rows(start)
    at_once, one_by_one = read(saved, lines), read(saved, [line + "\n" for line in lines])
    assert at_once.points.tolist() == one_by_one.points.tolist() and len(at_once.points) == 120
    assert set(np.diff(at_once.points["tai_ns"][at_once.points["count_s"] == 0])) == {10**9}


@pytest.mark.parametrize(
    ("old", "new"), [("-04-17", "-04-31"), ("T00", "T25"), (" 45.5", " 4.5.5"), ("RANGE", "RANGF")]
)
def test_a_fault_among_plain_rows_is_named_with_its_line(saved, old, new):
    lines = rows("2005-04-16T23:59:30")
    lines[90] = lines[90].replace(old, new)
    with pytest.raises(InputError, match=f"line {FIRST_LINE + 90}:"):
        read(saved, lines)


@pytest.mark.parametrize("form", ["2005-{:03}T01:02:03", "2005-03-{:02}T23:00:59.123456789", "2005-03-01 01:{:02}:03."])
def test_many_tags_read_as_each_does_alone(form):
    texts = [form.format(1 + row % 28) for row in range(56)]
    assert parse_tags(texts, "UTC").tolist() == [parse_tags([text], "UTC")[0] for text in texts]
