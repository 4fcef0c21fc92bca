import gzip
import json
import subprocess
import sys

import pytest

from odp.cli.data.files import convert, inspect
from odp.core.errors import InputError
from odp.formats.read import read_tracking
from tests.formats import samples


def inspected(path, capsys):
    assert inspect(path, json=True) == 0
    return json.loads(capsys.readouterr().out)


def test_inspect_counts_raw_records_in_all_bands(outside, capsys):
    path = outside("S18TIGM2006_058_0005X25MV1.ODF")
    contents = inspected(path, capsys)
    assert contents["counts"] == {"doppler1": 0, "doppler2": 40314, "doppler3": 39525, "range": 64, "ramps": 36}
    assert [(each["station"], each["bands"]) for each in contents["passes"]] == [(n, ["X", "Ka"]) for n in (25, 25, 34)]
    inspect(path)
    assert "40,314 two-way Doppler" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (samples.ODF, {"type": "ODF", "usable": 3, "skipped": {"one-way Doppler": 1}, "stations": [14]}),
        (samples.TNF, {"type": "TNF", "counts": {"doppler1": 0, "doppler2": 4, "doppler3": 0, "range": 1, "ramps": 2}}),
        (samples.TDM, {"type": "TDM", "start": "2005-04-16T13:00:00.000 UTC", "spacecraft": [82]}),
        (samples.MEDIA, {"calibrations": {"wet": 1, "dry": 2, "ionosphere": 1}, "predicted": 1}),
        (samples.SMALL_FORCES, {"type": "small forces", "events": 2, "stop": "2005-04-16T19:30:00.500 UTC"}),
        (samples.OEM, {"type": "OEM", "center": "TITAN", "states": 3, "covariances": 1}),
        (samples.OPM, {"type": "OPM", "start": "2005-04-16T19:00:00.000 UTC"}),
        (samples.TABLE, {"type": "table", "rows": 3, "stop": "2005-04-16T19:12:00.500 UTC"}),
        (b"DAF/SPK \0\0\0\2", {"type": "SPICE kernel", "kernel": "SPK"}),
        ("KPL/MK\n\\begindata\n", {"type": "SPICE kernel", "kernel": "MK"}),
    ],
    ids=range(10),
)
def test_inspect_knows_a_file_by_its_content(saved, capsys, content, expected):
    assert inspected(saved(content), capsys).items() >= expected.items()
    inspect(saved(content))
    assert "type " in capsys.readouterr().out


@pytest.mark.parametrize(
    ("content", "cause"),
    [("", "is empty"), ("Dear reader\n", "no file that odp knows"), ("CCSDS_AEM_VERS = 1.0", "AEM")],
)
def test_inspect_names_what_it_cannot_read(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        inspect(saved(content))


def test_convert_reports_what_it_leaves_out(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    source = tmp_path / "pass.odf.gz"
    source.write_bytes(gzip.compress(samples.ODF))
    assert convert(source) == convert(source, out=tmp_path / "new" / "a.tdm") == 0
    assert "Left out: 1 one-way Doppler" in capsys.readouterr().out
    assert (
        len(read_tracking(tmp_path / "pass.tdm").points) == len(read_tracking(tmp_path / "new" / "a.tdm").points) == 3
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["new", "pass.odf.gz", "pass.tdm"]


def test_convert_harms_neither_its_input_nor_an_earlier_output(tmp_path):
    source, earlier = tmp_path / "a.tdm", tmp_path / "b.tdm"
    source.write_bytes(samples.ODF[:100])
    earlier.write_text("earlier")
    for target, cause in ((source, "would be lost"), (tmp_path, "would be lost"), (earlier, "cut short")):
        with pytest.raises(InputError, match=cause):
            convert(source, target)
    assert (source.read_bytes(), earlier.read_text()) == (samples.ODF[:100], "earlier")


def test_the_readers_load_nothing_heavy():
    code = "import sys, odp.formats.contents; print({'xarray', 'astropy', 'numba', 'scipy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"
