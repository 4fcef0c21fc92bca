"""Cut or corrupted files give an InputError, or data; never a traceback, a warning or a silent loss."""

import gzip

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from odp.core.errors import InputError
from odp.formats.ccsds.orbit_messages import read_orbit
from odp.formats.contents import describe
from odp.formats.jpl.media import read_media
from odp.formats.jpl.small_forces import read_small_forces
from odp.formats.read import read_tracking
from odp.formats.table import read_table
from tests.formats import samples

pytestmark = pytest.mark.filterwarnings("error")


def tracking_rows(path):
    tracking = read_tracking(path)
    return [*tracking.raw.tolist(), *tracking.points.tolist()]


def orbit_rows(path):
    message = read_orbit(path)
    for segment in message.segments:
        message.state_at((segment.start_tdb_s + 3 * segment.stop_tdb_s) / 4)
        message.covariance_at(segment.start_tdb_s)
    return [state for segment in message.segments for state in segment.states.tolist()]


def table_rows(path):
    table = read_table(path)
    return list(
        zip(table.times("time"), table.numbers("altitude", "m"), table.numbers("density", "kg/m3"), strict=True)
    )


def small_forces_rows(path):
    return [(event.start_tdb_s, event.stop_tdb_s, *event.dv_km_s) for event in read_small_forces(path)]


FILES = {
    "ODF": (samples.ODF[:400], tracking_rows),
    "TNF": (samples.TNF, tracking_rows),
    "TDM": (samples.TDM.encode(), tracking_rows),
    "XML TDM": (samples.tdm_as_xml(samples.TDM).encode(), tracking_rows),
    "gzip": (gzip.compress(samples.TDM.encode(), mtime=0), tracking_rows),
    "IFMS": (samples.IFMS.encode(), tracking_rows),
    "Fdets": (samples.FDETS.encode(), tracking_rows),
    "OEM": (samples.OEM.encode(), orbit_rows),
    "OPM": (samples.OPM.encode() + b"MASS = 2700\n", orbit_rows),
    "media": (samples.MEDIA.encode(), read_media),
    "small forces": (samples.SMALL_FORCES.encode(), small_forces_rows),
    "table": (samples.TABLE.encode(), table_rows),
}
WITH_AN_END = ["ODF", "TDM", "XML TDM", "gzip", "OEM"]
JUNK = st.one_of(
    st.binary(max_size=3),
    st.sampled_from([b"\n", b",", b";", b'"', b"=", b"-", b"(", b"[", b" ", b"9" * 30, b"e308", b"\xff" * 8, bytes(8)]),
)


def rows_or_none(read, path):
    try:
        return read(path)
    except InputError as error:
        assert path.name in str(error)
        assert len(str(error)) < 1000
        return None


@pytest.mark.parametrize("name", WITH_AN_END)
@given(data=st.data())
def test_a_cut_file_is_refused_or_has_lost_nothing(saved, name, data):
    content, read = FILES[name]
    whole, length = read(saved(content)), data.draw(st.integers(0, len(content) - 1))
    assert rows_or_none(read, saved(content[:length])) in (None, whole)


@pytest.mark.parametrize("name", ["media", "small forces", "table"])
@given(data=st.data())
def test_a_format_without_an_end_mark_never_gives_part_of_a_record(saved, name, data):
    content, read = FILES[name]
    content = content.replace(b" PRE ", b" ADJ ")
    whole, length = read(saved(content)), data.draw(st.integers(0, len(content) - 1))
    rows = rows_or_none(read, saved(content[:length]))
    assert rows is None or rows == whole[: len(rows)]


@given(st.integers(0, len(samples.TNF) - 1))
def test_a_tnf_cut_inside_a_record_is_refused(saved, length):
    at_a_boundary = length and samples.TNF.startswith(b"NJPL", length)
    assert (rows_or_none(tracking_rows, saved(samples.TNF[:length])) is not None) == bool(at_a_boundary)


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=100)
@given(data=st.data())
def test_corruption_gives_data_or_a_message(saved, name, data):
    content, read = FILES[name]
    for _ in range(data.draw(st.integers(1, 3))):
        at, junk = data.draw(st.integers(0, len(content))), data.draw(JUNK)
        content = content[:at] + junk + content[at + data.draw(st.sampled_from([0, len(junk), 9])) :]
    rows_or_none(read, saved(content))
    rows_or_none(describe, saved(content))


@pytest.mark.parametrize("name", ["ODF", "TNF", "TDM", "XML TDM"])
@given(data=st.data())
def test_a_wrong_byte_never_loses_a_record_uncounted(saved, name, data):
    def observations(path):
        tracking = read_tracking(path)
        return len(tracking.points) + len(tracking.ramps) + tracking.skipped.total()

    # A record that turns into another type is counted once, however many values it held.
    content = bytearray(FILES[name][0].replace(samples.tnf_carrier(46800, 8430001234.5, 8430001240.25), b""))
    whole = observations(saved(bytes(content)))
    content[data.draw(st.integers(0, len(content) - 1))] = data.draw(st.sampled_from(b"\x01\x07X5\xff"))
    assert (rows_or_none(observations, saved(bytes(content))) or whole) >= whole
