import copy
import json

import numpy as np
import pytest

import odp
from odp.cli.main import main
from tests.support import FLYBY, flyby_arc

PUBLISHED = {1.1: 25, 1.22: 31, 1.4: 42, 1.5: 48, 1.67: 57, 1.75: 62, 1.8: 64, 2.7: 93}
KEYS = ("b_dot_t_km", "b_dot_r_km", "linearized_tca_tdb_s")


@pytest.fixture(scope="module")
def delivery():
    return odp.fit(flyby_arc({"cutoff": FLYBY["epoch"]}))


def written(folder, summary, moved=(0, 0, 0), name="flyby", **changes):
    """A reconstruction with a hundredth of the sigmas, this far from the delivery."""
    entry = copy.deepcopy(summary["targets"]["flyby"])
    for key, change in zip(KEYS, moved, strict=True):
        entry[key]["value"] += change
    entry["covariance"] = (1e-4 * np.array(entry["covariance"])).tolist()
    (folder / "summary.json").write_text(json.dumps(summary | {"targets": {name: entry | changes}}))
    return folder


@pytest.mark.parametrize(("sigmas", "percent"), PUBLISHED.items())
def test_the_published_pairs_of_sigmas_and_probability_are_reproduced(delivery, tmp_path, sigmas, percent):
    root = np.linalg.cholesky(delivery.summary["targets"]["flyby"]["covariance"])
    (row,) = odp.score(delivery, written(tmp_path, delivery.summary, root @ [2, -3, 6] * sigmas / 7))
    assert row["sigmas"] == pytest.approx(sigmas, rel=1e-5)
    assert 100 * row["probability"] == pytest.approx(percent, abs=1)
    assert not row["warnings"]


def test_the_time_counts_as_a_distance_and_flybys_match_by_body_and_time(delivery, tmp_path):
    (row,) = odp.score(delivery, written(tmp_path, delivery.summary, (3, -4, 12 / 5.645), name="t7"))
    assert (row["target"], row["b_dot_r_km"], row["miss_km"]) == (
        "flyby",
        pytest.approx(-4),
        pytest.approx(13, rel=1e-4),
    )


def test_a_reconstruction_no_better_than_the_delivery_is_flagged(delivery):
    assert "poor stand-in" in odp.score(delivery, delivery)[0]["warnings"][0]


def test_what_cannot_be_scored_says_why(delivery, tmp_path):
    other_pole = odp.fit(delivery.arc.override({"targets.flyby.pole": "body"}))
    certain = odp.fit(
        delivery.arc.override({"spacecraft.position.sigma": "0 km", "spacecraft.velocity.sigma": "0 km/s"})
    )
    for arguments, message in [
        ((delivery, other_pole), "same `pole`"),
        ((certain, delivery), "no errors in some direction"),
        ((delivery, delivery, "flybye"), "Did you mean 'flyby'"),
        ((delivery, tmp_path), "holds no summary.json"),
        ((delivery, tmp_path / "none.json"), "none.json"),
        ((delivery, 3), "not int"),
    ]:
        with pytest.raises(odp.InputError, match=message):
            odp.score(*arguments)
    for changes, message in [
        ({"body": "rhea"}, "no flyby in common"),
        ({"covariance": [1, 2]}, "wrong kind"),
        ({"b_dot_t_km": {"value": float("nan"), "sigma": 1}}, "wrong kind"),
        ({"v_inf_km_s": {}}, "lacks 'value'"),
    ]:
        with pytest.raises(odp.InputError, match=f"summary.json.*{message}"):
            odp.score(delivery, written(tmp_path, delivery.summary, **changes))


@pytest.mark.parametrize("text", ["", "[1]", "{", '{"targets": 3}', '{"format": 1}'])
def test_a_damaged_file_or_an_odd_count_is_bad_input(tmp_path, text, capsys):
    path = tmp_path / "summary.json"
    path.write_text(text)
    assert main(["score", path, path, "--out", tmp_path / "out"]) == 2
    assert main(["score", path, "--out", tmp_path / "out"]) == 2
    assert "in pairs" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_names_stay_text_and_stay_in_the_folder(delivery, tmp_path):
    name = "../<b>$\\frac$"
    path = written(tmp_path, delivery.summary, name=name)
    assert main(["score", path, path, "--out", tmp_path / "out"]) == 0
    assert "<b>$" not in (tmp_path / "out" / "score.html").read_text("utf-8")
    assert [each.parent.name for each in tmp_path.rglob("*.png")] == ["out"]
