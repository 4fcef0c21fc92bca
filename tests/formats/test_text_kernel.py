from pathlib import Path

import numpy as np
import pytest
import spiceypy as spice

from odp.core.errors import InputError
from odp.ephemeris.pool import only_loaded, pool_variables
from odp.formats.text_kernel import META_KEYWORDS, parse_text_kernel
from tests.formats.samples import META_KERNEL

MEMBERS = ["/data/spk/a.bsp", "/data/more/it's.tpc"]


def members(text):
    return parse_text_kernel(text, Path("all.tm")).members()


@pytest.mark.parametrize("name", ["naif0012.tls", "pck00010.tpc", "cas_v43.tf", "cas00172.tsc", "cpck13Nov2015.tpc"])
def test_a_real_kernel_gives_the_pool_that_spice_itself_reads(outside, name):
    with only_loaded([]):
        spice.ldpool(str(outside(name)))
        expected = pool_variables("*")
    with only_loaded([outside(name)]):
        np.testing.assert_equal(pool_variables("*"), expected)


def test_a_line_beyond_spices_132_characters_is_read_whole(saved):
    with only_loaded([saved("\\begindata\nCOUNT = ( " + " ".join(map(str, range(100))) + " )")]):
        assert pool_variables("COUNT")["COUNT"].tolist() == [*range(100)]


@pytest.mark.parametrize(
    "text",
    [
        META_KERNEL,
        META_KERNEL.replace("\\begindata\n", "\\begindata "),
        META_KERNEL.replace("\n\\begintext", " \\begintext"),
        META_KERNEL.replace("\\begindata", "\t\\BEGINDATA"),
        META_KERNEL.replace("'/data'", '"/data"').replace("'K'", "‘K’"),
        META_KERNEL.replace("KPL/MK", "\\begindata is the token that begins data"),
    ],
    ids=range(6),
)
def test_every_form_of_a_meta_kernel_lists_the_same_files(text):
    assert members(text) == MEMBERS


def test_a_path_may_be_longer_than_spices_80_characters():
    assert members(META_KERNEL.replace("'/data'", f"'{'/data' * 60}'"))[0] == "/data" * 60 + "/spk/a.bsp"


@pytest.mark.parametrize("keyword", META_KEYWORDS)
def test_each_keyword_is_used_and_offered_for_a_slip(keyword):
    at = META_KERNEL.index("'", META_KERNEL.index(keyword)) + 1
    assert members(f"{META_KERNEL[:at]}x{META_KERNEL[at:]}") != MEMBERS
    for slip in (keyword.replace("S", "", 1), keyword.lower()):
        with pytest.raises(InputError, match=f"Did you mean {keyword}"):
            members(META_KERNEL.replace(keyword, slip))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (", 'K2'", "", "1 PATH_SYMBOLS and 2 PATH_VALUES"),
        ("KERNELS_TO_LOAD =", "\\begintext\nKERNELS_TO_LOAD =", "no KERNELS_TO_LOAD"),
        ("'$K/spk/+'", "$K/spk/a.bsp", "line 6: .* single quotes"),
        ("'K2' )", "'K2'", "close the bracket"),
        ("\\begindata", "see \\begindata", "holds no data"),
    ],
)
def test_a_faulty_meta_kernel_is_refused(old, new, cause):
    with pytest.raises(InputError, match=cause):
        members(META_KERNEL.replace(old, new))
