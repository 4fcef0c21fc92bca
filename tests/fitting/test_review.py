"""What would be ignored, or taken for something else, draws a warning, from `odp check` as from a fit."""

import numpy as np
import pytest

import odp
from odp.core.maths.frames import J2000_FROM_ECLIPTIC
from odp.fitting.review import review_inputs
from tests.formats.samples import OPM, SMALL_FORCES
from tests.support import FLYBY, flyby_arc

PROFILE = "time [TDB],dv [mm/s]\n2005-09-06 03:00,0\n2005-09-06 03:10,4\n"
USE_PROFILE = {"profiles.rcs": {"file": "given.txt", "frame": "J2000"}}
USE_OPM = {"spacecraft.orbit": "given.txt", "spacecraft.encounter.enabled": False}
USE_EVENTS = {"small_forces.wheels.file": "given.txt"}
TITAN = {
    key: np.array(FLYBY["bodies"]["titan"][key].partition("]")[0][1:].split(","), float)
    for key in ("position", "velocity")
}
ECLIPTIC = {
    f"bodies.titan.{key}": f"{(TITAN[key] @ J2000_FROM_ECLIPTIC).tolist()} {unit}"
    for key, unit in (("position", "km"), ("velocity", "km/s"))
}
ELSEWHERE = "\\begindata\nPATH_SYMBOLS = 'K'\nPATH_VALUES = '/home/other/kernels'\nKERNELS_TO_LOAD = '$K/pck/gm.tpc'\n"


def warnings_of(folder, text, change):
    (folder / "given.txt").write_text(text)
    (folder / "pck").mkdir()
    (folder / "pck" / "gm.tpc").write_text("\\begindata\nBODY606_GM = 9000\n")
    return review_inputs(flyby_arc(change, folder=folder), None)


@pytest.mark.parametrize(
    ("text", "change", "words"),
    [
        (PROFILE.replace("2005", "2006"), USE_PROFILE, "profiles.rcs has no effect"),
        (PROFILE.replace("09-06", "09-05"), USE_PROFILE, "profiles.rcs has no effect"),
        (PROFILE.replace(",0", ",4"), USE_PROFILE, "never changes"),
        ("", {"impulses.a": {"time": "2006-09-07 00:00 TDB", "dv": "[1, 0, 0] m/s"}}, "impulses.a has no effect"),
        ("", {"tracking.edits.a": {"end": "2004-09-07 00:00 TDB"}}, "tracking.edits.a has no effect"),
        (OPM + "MAN_EPOCH_IGNITION = 2005-09-07T00:00:00\n", USE_OPM, "manoeuvres are left out"),
        (OPM + "MASS = 2500\n", USE_OPM, "MASS = 2500 kg is not used"),
        (OPM.replace("CASSINI", "JUNO"), USE_OPM, "is of 'JUNO', and is taken for Cassini"),
        (OPM.replace("1997-061A", "2011-040A"), USE_OPM, "is of '2011-040A'"),
        (OPM.replace("CASSINI", "HUYGENS").replace("1997-061A", "1997-061C"), USE_OPM, "is of 'HUYGENS'"),
        (OPM, {"bodies.rhea.orbit": "given.txt"}, "is taken for Rhea"),
        (OPM, {"spacecraft.orbit": "given.txt"}, "spacecraft.orbit is not used, since spacecraft.encounter"),
        (SMALL_FORCES.replace("= 82", "= 61"), USE_EVENTS, "is of the spacecraft '61'"),
        (SMALL_FORCES.replace("299.9,0,", "299.9,0.01,"), USE_EVENTS, "changes of mass are not used"),
        ("\\begindata\nbody606_gm = 9000", {"kernels": ["given.txt"]}, "Did you mean BODY606_GM"),
        ("", ECLIPTIC, 'probably needs frame = "ecliptic"'),
        ("", {"bodies.titan.frame": "ecliptic"}, 'probably needs frame = "J2000"'),
        (ELSEWHERE, {"kernels": ["given.txt"]}, "pck/gm.tpc is read in its place"),
    ],
)
def test_a_slip_draws_one_warning(tmp_path, text, change, words):
    (warning,) = warnings_of(tmp_path, text, change)
    assert words in warning


@pytest.mark.parametrize(
    ("text", "change"),
    [
        (PROFILE, USE_PROFILE),
        (SMALL_FORCES, USE_EVENTS),
        (OPM + "MASS = 2770\n", USE_OPM),
        (OPM.replace("CASSINI", "Cassini Orbiter").replace("1997-061A", "-82"), USE_OPM),
        ("", {**ECLIPTIC, "bodies.titan.frame": "ecliptic"}),
        (ELSEWHERE.replace("/home/other/kernels", "."), {"kernels": ["given.txt"]}),
    ],
)
def test_sound_input_draws_none(tmp_path, text, change):
    assert warnings_of(tmp_path, text, change) == []


def test_a_fit_carries_the_warnings(tmp_path):
    (tmp_path / "given.txt").write_text(PROFILE.replace("2005", "2006"))
    assert "profiles.rcs has no effect" in odp.fit(flyby_arc(USE_PROFILE, folder=tmp_path)).summary["warnings"][0]


def test_a_ck_among_the_kernels_is_said_to_be_idle(outside):
    (warning,) = review_inputs(flyby_arc({"kernels": [outside("07148_07149ra.bc")]}), None)
    assert "List it in attitude.ck" in warning
