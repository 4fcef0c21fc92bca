"""Every column of each kind of table does what its keyword table says, and no other is passed over in silence."""

from dataclasses import astuple
from types import SimpleNamespace

import pytest

from odp.core.errors import InputError
from odp.formats import covariance, force_tables, images
from odp.formats.keywords import Use

TIMES = ["2005-09-02 03:00", "2005-09-02 03:10"]
GRID = [(azimuth, elevation) for azimuth in (0, 90, 180, 270) for elevation in (-90, 0, 90)]


def profile(path):
    return force_tables.read_profile(path, [0, 0, -1])


def areas(path):
    return force_tables.read_areas(path, [0, 0, 0])


def sightings(path):
    rows = images.read_images(path)
    return SimpleNamespace(rows=rows.tolist(), warnings=images.image_warnings(path))


IMAGE = {"image": ["a"], "time [TDB]": TIMES[:1], "target": ["titan"], "pixel": [1], "line": [2], "sigma [px]": [3]}
IMAGE |= {f"{name} [deg]": [4] for name in ("ra", "dec", "ra_sigma", "dec_sigma", "camera_ra", "camera_dec", "twist")}
KINDS = {
    "profile": (profile, force_tables.PROFILE_COLUMNS, {"time [TDB]": TIMES, "dv [mm/s]": [0, 4]}),
    "profile on axes": (
        profile,
        force_tables.PROFILE_COLUMNS,
        {"time [TDB]": TIMES} | {f"dv_{axis} [mm/s]": [0, 4] for axis in "xyz"},
    ),
    "densities": (
        force_tables.read_densities,
        force_tables.DENSITY_COLUMNS,
        {"altitude [km]": [900, 950], "density [kg/m3]": [4e-9, 2e-9], "scale_height [km]": [60, 70]},
    ),
    "areas": (
        areas,
        force_tables.AREA_COLUMNS,
        {"azimuth [deg]": [each[0] for each in GRID], "elevation [deg]": [each[1] for each in GRID]}
        | {heading: [2] * 12 for heading in ("area [m2]", "cp_x [m]", "cp_y [m]", "cp_z [m]")},
    ),
    "images": (sightings, images.IMAGE_COLUMNS, IMAGE),
    "covariance": (
        covariance.read_covariance_table,
        covariance.COLUMNS,
        {"parameter": ["bodies.titan.gm"], "unit": ["km"], "sigma": [3], "value": [5], "bodies.titan.gm": [1]},
    ),
}
HEADINGS = [(kind, heading) for kind, (_, _, columns) in KINDS.items() for heading in columns if "." not in heading]


def outcome(saved, kind, columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    read = KINDS[kind][0](saved("".join(",".join(map(str, row)) + "\n" for row in rows)))
    return repr(read.rows if kind == "images" else astuple(read)[:-1]), read.warnings


def test_the_samples_have_every_column_that_is_used():
    sampled = {heading.split()[0] for _, heading in HEADINGS}
    assert {name for _, table, _ in KINDS.values() for name in table if table[name].use is Use.USED} == sampled


@pytest.mark.parametrize(("kind", "heading"), HEADINGS)
def test_a_used_column_changes_what_is_read(saved, kind, heading):
    columns = KINDS[kind][2]
    words = {"a": "b", "titan": "rhea", "km": "m", "bodies.titan.gm": "bodies.rhea.gm", TIMES[0]: "2005-09-02 02:00"}
    other = [words.get(cell, cell) if isinstance(cell, str) else cell + 1 for cell in columns[heading]]
    if heading in ("elevation [deg]", "density [kg/m3]"):
        other = [cell or 10 for cell in columns[heading]] if "deg" in heading else [5e-9, 2e-9]
    changed = {words[key] if heading == "parameter" and key in words else key: each for key, each in columns.items()}
    assert outcome(saved, kind, changed | {heading: other})[0] != outcome(saved, kind, columns)[0]


@pytest.mark.parametrize("kind", KINDS)
def test_a_harmless_column_is_passed_over_and_any_other_is_named(saved, kind):
    _, table, columns = KINDS[kind]
    filler, (clean, warnings) = [7] * len(next(iter(columns.values()))), outcome(saved, kind, columns)
    assert not warnings
    for name in (name for name, keyword in table.items() if keyword.use is Use.HARMLESS):
        assert outcome(saved, kind, columns | {name: filler}) == (clean, ())
    read, warnings = outcome(saved, kind, columns | {"voltage": filler})
    assert read == clean
    assert "'voltage'" in warnings[0]


@pytest.mark.parametrize("slip", ["{}s", "{}_km"])
@pytest.mark.parametrize(("kind", "heading"), [pair for pair in HEADINGS if pair[1] != "parameter"])
def test_a_column_that_is_nearly_right_is_refused_with_the_right_one(saved, kind, heading, slip):
    name = heading.split()[0]
    columns = {
        slip.format(name) + key[len(name) :] if key == heading else key: each for key, each in KINDS[kind][2].items()
    }
    with pytest.raises(InputError, match=f"Did you mean '{name}'"):
        outcome(saved, kind, columns)


def test_an_images_name_may_change_its_case(saved):
    text = "image,time [TDB],target,pixel,line,ra [deg],dec [deg],camera_ra [deg],camera_dec [deg],twist [deg]\n"
    text += "N15,2005-09-02 00:10,titan,500,500,,,75.3,1.77,0\nn15,2005-09-02 00:10,star,511,511,75.3,1.77,,,\n"
    assert images.read_images(saved(text))["image"].tolist() == ["N15", "N15"]


@pytest.mark.parametrize(
    ("sizes", "is_doubted"), [("0 4 10 3 0", True), ("9 4 3 2 1", True), ("0 -4 -9 -8.9 -9", False)]
)
def test_a_profile_that_is_no_running_total_is_doubted(saved, sizes, is_doubted):
    rows = "".join(f"2005-09-02 0{hour}:00,{size}\n" for hour, size in enumerate(sizes.split()))
    assert ("running total" in "".join(profile(saved("time [TDB],dv [mm/s]\n" + rows)).warnings)) == is_doubted


X, Y = "spacecraft.position[0]", "spacecraft.position[1]"
COVARIANCES = {
    "whole": f"parameter,unit,{X},{Y}\n{X},km,900,600\n{Y},km,600,1600\n",
    "lower": f"parameter,unit,{X},{Y}\n{X},km,900\n{Y},km,600,1600\n",
    "upper": f"parameter,unit,{X},{Y}\n{X},km,900,600\n{Y},km,,1600\n",
    "lower, in spaces": f"parameter unit {X} {Y}\n{X} km 900\n{Y} km 600 1600\n",
    "upper, in spaces": f"parameter  unit  {X}  {Y}\n{X}  km  900  600\n{Y}  km       1600\n",
    "blank corner": f",unit,{X},{Y}\n{X},km,900,600\n{Y},km,600,1600\n",
    "no corner": f'"{X} [km]" "{Y} [km]"\n"{X}" 900 600\n"{Y}" 600 1600\n',
    "another corner": f"Name;{X} (km);{Y} (km)\n{X};900,0;600\n{Y};600;1600\n",
    "units after names": f"parameter,{X},{Y}\n{X} [km],900,600\n{Y} [km],600,1600\n",
    "columns in another order": f"parameter,unit,{Y},spacecraft.position.X\n{X},km,600,900\n{Y},km,1600,600\n",
    "correlations": f"Parameter,Unit,Sigma,{X},{Y}\n{X},km,30,1\n{Y},km,40,0.5,1\n",
}


@pytest.mark.parametrize("form", COVARIANCES)
def test_every_form_of_a_covariance_reads_alike(saved, form):
    read = covariance.read_covariance_table(saved(COVARIANCES[form]))
    assert (read.names, read.units, read.sigmas.tolist(), read.warnings) == ([X, Y], ["km", "km"], [30, 40], ())
    assert read.correlation.tolist() == [[1, 0.5], [0.5, 1]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (COVARIANCES["correlations"].replace("Sigma", "std"), "looks like correlations.*'std'"),
        (COVARIANCES["whole"].replace(",600,1600", ",600"), "line 3: this row has 3 of"),
        (COVARIANCES["whole"].replace(f"{Y}\n", f"{Y} [m]\n"), "in 'km' and in 'm'"),
        (COVARIANCES["whole"].replace(f"{Y}\n", "spacecraft.positon[1]\n"), r"Did you mean spacecraft.position\[1\]"),
    ],
)
def test_a_doubtful_covariance_is_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        covariance.read_covariance_table(saved(text))
