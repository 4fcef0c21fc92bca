"""Whatever is cut from a file or changed in it, each parser gives a result or an InputError, within bounded cost."""

import time
import tracemalloc

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import odp
from odp.core.errors import InputError
from odp.core.text import read_text
from odp.formats.astrometry import read_astrometry
from odp.formats.contents import describe
from odp.formats.covariance import read_covariance_table
from odp.formats.gravity_field import read_gravity_field
from odp.formats.images import read_images
from odp.formats.text_kernel import parse_text_kernel
from odp.telemetry.signals.channels import read_channels
from tests.arc.test_arc_files import ARC
from tests.formats import samples, test_columns, test_damage, test_gravity_field
from tests.formats.ccsds import test_orbit_keywords

pytestmark = pytest.mark.filterwarnings("error")

MOST_CPU_S, MOST_BYTES = 5.0, 200 << 20
"""Hundreds of times what a sample needs: only a runaway loop, pattern or array reaches them."""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """An IFMS file must be named so, and no other cares."""
    return tmp_path_factory.mktemp("bytes") / "M32ICL1L02_D2X_133621819_00.TAB"


def text_kernel(path):
    kernel = parse_text_kernel(read_text(path), path)
    return kernel.members(), kernel.for_spice()


def table_of(kind):
    read, _, columns = test_columns.KINDS[kind]
    return "".join(",".join(map(str, row)) + "\n" for row in [columns, *zip(*columns.values(), strict=True)]), read


PARSERS = {
    **test_damage.FILES,
    **{kind: table_of(kind) for kind in ("profile", "densities", "areas", "images")},
    "OPM with elements": (test_orbit_keywords.opm({}), test_damage.orbit_rows),
    "XML OEM": (test_orbit_keywords.oem({}), test_damage.orbit_rows),
    "spaced table": (samples.TABLE.replace(",", "   "), test_damage.table_rows),
    "covariance": (test_columns.COVARIANCES["correlations"], read_covariance_table),
    "spaced covariance": (test_columns.COVARIANCES["upper, in spaces"], read_covariance_table),
    "astrometry": ("N1466448221 2004 JUN 20 18:20:05.5 MIMAS 75.3 1.77 1e-4 1e-4 75.2 1.7 10 500 400 5\n", read_images),
    "sightings": (
        "time [UTC],body,ra [deg],dec [deg],sigma [mas]\n2005-01-01 00:00,titan,75.3,1.77,50\n",
        read_astrometry,
    ),
    "telemetry": ("time [TDB],wheel_1 [rpm],wheel_2 [rpm],wheel_3 [rpm]\n2008-03-12 19:00,1,2,3\n", read_channels),
    "meta-kernel": (samples.META_KERNEL, text_kernel),
    "SHADR": (test_gravity_field.SHADR, read_gravity_field),
    "ICGEM": (test_gravity_field.ICGEM, read_gravity_field),
    "arc": (ARC, odp.load_arc),
}
PIECES = [
    b"\n",
    b" ",
    b",",
    b'"',
    b"'",
    b"=",
    b"-",
    b"(",
    b"[",
    b"9",
    b"0",
    b"a",
    b"e9",
    b"1:",
    b"- ",
    b"a ",
    b"\xff",
    b"\0",
]
JUNK = st.one_of(
    st.binary(max_size=3), st.builds(bytes.__mul__, st.sampled_from(PIECES), st.sampled_from([1, 7, 30, 5000]))
)


@pytest.mark.parametrize("name", PARSERS)
@settings(max_examples=20, phases=[Phase.generate])
@given(data=st.data())
def test_cut_and_changed_bytes_give_a_result_or_a_short_message(path, name, data):
    content, read = PARSERS[name]
    content = content.encode() if isinstance(content, str) else content
    for _ in range(data.draw(st.integers(1, 3))):
        at, lost = data.draw(st.integers(0, len(content))), data.draw(st.sampled_from([0, 0, 1, 9, len(content)]))
        content = content[:at] + data.draw(JUNK) + content[at + lost :]
    path.write_bytes(content)
    start_s = time.process_time()
    tracemalloc.start()
    try:
        for each in (read, describe):
            try:
                each(path)
            except InputError as error:
                assert path.name in str(error)
                assert len(str(error)) < 2000
        assert tracemalloc.get_traced_memory()[1] < MOST_BYTES
    finally:
        tracemalloc.stop()
    assert time.process_time() - start_s < MOST_CPU_S


@pytest.mark.parametrize("name", PARSERS)
def test_each_sample_is_sound_as_it_stands(path, name):
    content, read = PARSERS[name]
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    assert read(path) is not None
