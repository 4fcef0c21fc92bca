"""Telemetry files with faults in them, and requests that cannot be met."""

import pytest
from pytest import approx

from odp import InputError
from odp.telemetry import analyze
from odp.telemetry.encounter import Encounter

PEAK_ROW = 68
"""About 34 s after closest approach."""


@pytest.fixture(scope="module")
def clean(quick):
    """The header and the rows of a file, as lists of cells; and the peak that they give."""
    header, *rows = (line.split(",") for line in Encounter(quick()).channels().as_csv("").splitlines())
    return header, rows, peak_of(analyze(quick()))


@pytest.fixture
def read(quick, clean, tmp_path):
    """Analyze that file, once a function has changed its header and rows in place."""

    def analyzed(change, **settings):
        header, rows = list(clean[0]), list(map(list, clean[1]))
        change(header, rows)
        path = tmp_path / "simulation.csv"
        path.write_text("\n".join(",".join(cells) for cells in [header, *rows]))
        return analyze(quick({"telemetry": {"file": path, **settings}}))

    return analyzed


def peak_of(analysis):
    return analysis.methods[analysis.best]["peak_density_kg_m3"]


def column(header, name):
    return next(index for index, heading in enumerate(header) if heading.startswith(f"{name} "))


def without(*prefixes):
    def change(header, rows):
        kept = [index for index, heading in enumerate(header) if not heading.startswith(prefixes)]
        for cells in (header, *rows):
            cells[:] = [cells[index] for index in kept]

    return change


def put(name, row, text):
    return lambda header, rows: rows[row].__setitem__(column(header, name), text)


def test_a_file_gives_what_its_simulation_gave_but_no_truth(read, clean):
    analysis = read(lambda header, rows: None)
    assert peak_of(analysis).value == approx(clean[2].value, rel=1e-6, abs=0)
    assert peak_of(analysis).truth is None and not analysis.summary["simulated"] and not analysis.summary["notes"]


def test_other_units_give_the_same(read, clean):
    def in_degrees_per_second(header, rows):
        index = column(header, "wheel_1")
        header[index] = "Wheel 1 (deg/s)"
        for cells in rows:
            cells[index] = str(6 * float(cells[index]))

    assert peak_of(read(in_degrees_per_second)).value == approx(clean[2].value, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("change", "note", "within"),
    [
        (
            lambda _, rows: rows.reverse(),
            "Sorted by time: 149 rows (lines 3, 4, 5, 6, 7, ...) came out of order.",
            1e-6,
        ),
        (lambda _, rows: rows.insert(70, rows[69]), "Dropped 1 row (line 72): the time is repeated.", 1e-6),
        (put("wheel_1", PEAK_ROW, "1500"), "Dropped 1 row (line 70): a spike in wheel.", 0.03),
        (put("wheel_2", 0, "0"), "Dropped 1 row (line 2): a spike in wheel.", 0.005),
        (put("rate_z", PEAK_ROW, "0.2"), "Dropped 1 row (line 70): a spike in rate.", 0.03),
        (put("rate_x", PEAK_ROW, ""), "Dropped 1 row (line 70): a value is missing.", 0.03),
        (put("time", 5, "2008-03-13T00:00:00"), "Dropped 1 row (line 7): the time is not between", 0.005),
        (lambda _, rows: rows.__delitem__(slice(78, 88)), "Bridged 1 gap: the longest is 4", 0.02),
    ],
    ids=["unsorted", "repeated", "spike", "first spike", "rate spike", "blank", "stray time", "gap"],
)
def test_a_fault_is_mended_and_reported(read, clean, change, note, within):
    analysis = read(change)
    assert len(analysis.summary["notes"]) == 1 and analysis.summary["notes"][0].startswith(note)
    assert peak_of(analysis).value == approx(clean[2].value, rel=within, abs=0)


def test_a_gap_over_the_peak_is_warned_of_and_the_sigmas_cover_it(read, clean):
    analysis = read(lambda _, rows: rows.__delitem__(slice(64, 73)), methods=["momentum", "control-error"])
    assert any("The peak lies beside a gap" in text for text in analysis.summary["warnings"])
    for figures in analysis.methods.values():
        assert abs(figures["peak_density_kg_m3"].value - clean[2].truth) < 2 * figures["peak_density_kg_m3"].sigma


def test_a_method_without_its_channels_is_passed_over_unless_it_was_asked_for(read, clean):
    analysis = read(without("wheel", "rate"), methods=[])
    assert list(analysis.methods) == ["control-error/filter", "hankel/filter", "matching/filter"]
    assert "The momentum method needs the channels rate_x [mrad/s]" in analysis.summary["notes"][0]
    assert peak_of(analysis).value == approx(clean[2].truth, rel=0.08, abs=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (without("wheel"), r"simulation.csv: The momentum method needs the channels wheel_1 \[rpm\], wheel_2"),
        (without("wheel_2"), "no column is named 'wheel_2'"),
        (lambda _, rows: [cells.__setitem__(-1, "") for cells in rows], "column wheel_3 is empty"),
        (lambda _, rows: rows.clear(), "the telemetry has no rows"),
        (without("time"), "no column is named 'time'"),
        (without("wheel", "rate", "attitude"), "no column holds a telemetry channel"),
        (lambda header, _: header.__setitem__(-1, "wheel_3"), r"'wheel_3' has no unit.*wheel_3 \[rpm\]"),
        (lambda header, _: header.__setitem__(-1, "wheel_3 [km]"), "Write one like 'rpm'"),
        (put("wheel_1", 3, "fast"), "line 5: in column 'wheel_1'"),
        (lambda _, rows: rows.__delitem__(slice(10, None)), "fewer than 20 samples"),
        (lambda _, rows: rows.__delitem__(slice(40, None)), "telemetry.window: holds 0 samples"),
    ],
)
def test_a_file_that_cannot_serve_says_why(read, change, message):
    with pytest.raises(InputError, match=message):
        read(change)


def test_a_thrusters_counter_may_spike_but_not_reset(example, tmp_path):
    arc = example("t16", {"telemetry.fits": [], "telemetry.smoothers": ["filter"]})
    channels, path = Encounter(arc).channels(), tmp_path / "simulation.csv"

    def analyzed():
        path.write_text(channels.as_csv(""))
        return analyze(arc.override({"telemetry.file": path}))

    channels.values["on_time"][450, 0] += 30
    assert analyzed().summary["notes"] == ["Dropped 1 row (line 452): a spike in on_time."]
    channels.values["on_time"][600:] -= channels.values["on_time"][600].copy()
    with pytest.raises(InputError, match="line 602: a thruster's on-time falls"):
        analyzed()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"center_of_mass": "[0, 0.853, -0.4] m"}, "cannot show the density: .* passes through the centre of mass"),
        ({"window": "[-230, -100] s"}, "cannot show the density: no flow stands clear of the noise"),
        ({"end": "2008-03-12 19:06 TDB"}, "no closest approach to enceladus"),
        ({"start": "2008-03-12 17:00 TDB"}, "telemetry.start: is before the epoch"),
        ({"methods": ["thrusters"]}, "thrusters cannot work on wheels"),
        ({"order": 60, "smoothers": ["polynomial"]}, "telemetry.order: must be at most 25"),
        ({"cutoff": "1 Hz"}, "telemetry.cutoff: must be from"),
        ({"wheels.bandwidth": "0.3 Hz"}, "the controller is unstable"),
        ({"inertia": "[1, 2, 3, 4, 5, 6, 7, 8, 9] kg m2"}, "must be symmetric"),
        ({"enabled": False}, "the arc has no such table"),
    ],
)
def test_a_request_that_cannot_be_met_says_why(quick, changes, message):
    with pytest.raises(InputError, match=message):
        analyze(quick({"telemetry": changes}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"spacecraft.encounter.altitude": "20000 km"}, "cannot show the GM: the moon's torque is lost in the noise"),
        ({"telemetry.inertia": "[5000, 0, 0, 0, 5000, 0, 0, 0, 5000] kg m2"}, "cannot show the GM"),
        (
            {"telemetry.find": "position", "telemetry.inertia": "[5000, 0, 0, 0, 5000, 0, 0, 0, 3000] kg m2"},
            "cannot show the position: two of the spacecraft's principal moments are equal",
        ),
        (
            {
                "telemetry.find": "position",
                "telemetry.inertia": "[7000, 0, 0, 0, 5700, 0, 0, 0, 3600] kg m2",
                "telemetry.wheels.max_speed": "9000 rpm",
                "attitude.rules.flyby.primary": {"axis": "+Z", "toward": "dione", "replace": True},
                "spacecraft.encounter.altitude": "2000 km",
            },
            "cannot show the position: .* stays near a principal axis",
        ),
        ({"telemetry.find": "density"}, "drag.dione: density needs the drag's"),
    ],
)
def test_a_geometry_that_cannot_show_the_quantity_says_so(example, changes, message):
    span = {"start": "2011-12-12 09:33 TDB", "end": "2011-12-12 09:48 TDB", "window": "[-300, 300] s"}
    with pytest.raises(InputError, match=message):
        analyze(example("dione", {"telemetry": span}, changes))


def test_past_a_wheels_top_speed_only_momentum_gives_a_result(quick):
    analysis = analyze(quick({"telemetry.wheels.speeds": "-1980 rpm", "telemetry.methods": ["hankel", "momentum"]}))
    assert list(analysis.methods) == ["momentum/filter"]
    assert peak_of(analysis).value == approx(peak_of(analysis).truth, rel=0.08, abs=0)
    assert any(text.startswith("hankel/filter: No result: a wheel reaches") for text in analysis.summary["warnings"])


def test_once_control_is_lost_there_is_no_result(quick, read):
    analysis = analyze(quick({"telemetry.wheels.max_torque": "0.001 N m"}))
    assert analysis.methods == {} and "No result: the attitude error passes" in analysis.summary["warnings"][-1]
    with pytest.raises(InputError, match="only a density can be fed back"):
        analysis.write_feedback("unwritten")
    with pytest.raises(InputError, match=r"telemetry\.window: the attitude error passes `pointing_limit` at \+"):
        read(lambda header, rows: None, pointing_limit="0.1 mrad")
