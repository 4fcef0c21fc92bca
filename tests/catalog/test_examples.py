"""The examples away from Saturn, and the commands at Jupiter."""

import pytest

import odp
from odp.core.folders import shipped

CAMERA = {"focal_length": "500 mm", "scale": "100 1/mm", "size": "2048 px"}


def example(name, overrides=None):
    return odp.load_arc(shipped("arcs") / f"{name}.toml", overrides)


@pytest.mark.parametrize("name", ["messenger", "phobos"])
def test_odp_fetch_knows_an_examples_files(name):
    listed = {line.split("\t")[0] for line in (shipped("kernels") / "downloads.tsv").read_text().splitlines()}
    assert {file for _, file in example(name).file_names()} <= listed


def test_simulated_tracking_and_images_at_europa_give_its_k2_and_products_name_no_other_mission(tmp_path):
    images = {"opnav": {"camera": CAMERA}, "simulation": {"images": {"g": {"moon": "ganymede", "interval": "8 h"}}}}
    solution = odp.fit(odp.Arc.from_dict({"extends": "europa.toml", **images}))
    k2, flyby = solution.result.parameters["bodies.europa.k2"], solution.result.targets["flyby"]
    assert solution.trusted
    assert solution.result.residuals["opnav"].used > 0
    assert k2.sigma < 0.01
    assert k2.value == pytest.approx(0.26, abs=3 * k2.sigma)
    assert flyby.distance_km.truth == pytest.approx(flyby.altitude_km.truth + 1560.8)
    solution.export(tmp_path, "oem", "opm", "tdm", "spk")
    for path in tmp_path.glob("[!.]*"):
        assert not [word for word in (b"saturn", b"cassini", b"titan") if word in path.read_bytes().lower()], path


def test_the_burn_at_mars_meets_its_aim_and_needs_the_spacecrafts_own_engine():
    delivery = odp.design_maneuver(example("mars-2033"), "tcm").summary["options"]["burn"]["delivery"]
    assert [delivery[key]["value"] for key in ("b_dot_t_km", "b_dot_r_km")] == pytest.approx([5500, -1500], abs=0.01)
    with pytest.raises(odp.InputError, match=r"engines\.thrusters: the catalog has no execution errors for Probe"):
        odp.design_maneuver(example("mars-2033", {"engines.thrusters.enabled": False}), "tcm")


def test_the_catalogs_jupiter_holds_the_galilean_moons_to_jpls_kernel(outside):
    spk, moons = str(outside("jup310-2015-03-02.bsp")), ["io", "europa", "ganymede", "callisto"]
    state = {"spk": spk, "position": {"sigma": "10 km"}, "velocity": {"sigma": "1 m/s"}}
    arc = {
        "format": 1,
        "system": "jupiter",
        "epoch": "2015-03-02 12:10 TDB",
        "cutoff": "2015-03-03 23:50 TDB",
        "spacecraft": {"name": "Probe", "mass": "1 kg", "position": "[5e6, 0, 0] km", "velocity": "[0, 5, 0] km/s"},
        "forces": {"relativity": False},  # JPL's kernel fits best without it
        "bodies": dict.fromkeys(moons, state),
        "positions": {"jpl": {"spk": spk, "bodies": moons, "interval": "17 min"}},
    }
    residuals = odp.fit(odp.Arc.from_dict(arc)).result.residuals
    assert max(residuals[f"position_{moon}"].rms for moon in moons) < 0.5
