"""The data here are simulated, but for T11's."""

import os
import pickle
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import odp
from odp.core.folders import shipped
from odp.estimation.apriori_summary import AprioriSummary, Contradiction, Lineage, ScaleLikelihood
from odp.fitting import chain
from odp.fitting.apriori.external import kept_correlation
from odp.fitting.apriori.scaling import rescaled
from odp.fitting.apriori.snapshot import Snapshot
from odp.fitting.apriori.summary import contradictions_passed_on
from odp.fitting.building import build_problem
from odp.fitting.chain import prior_of
from odp.geometry.bplane import QUANTITIES
from odp.solutions.solution import estimate_of
from tests.fitting.conftest import JOIN_S, write_arc
from tests.support import FLYBY, at, flyby_arc


def no_fits(monkeypatch):
    monkeypatch.setattr(chain, "_snapshots", {})
    monkeypatch.setattr(chain, "fit_problem", lambda _: pytest.fail("an earlier arc was fitted"))


def test_two_chained_arcs_equal_one_over_both(whole, first, second):
    one, two = whole.summary, second.summary
    assert two["converged"] and not two["warnings"]
    for kind, entry in one["residuals"].items():
        assert entry["used"] == first.summary["residuals"][kind]["used"] + two["residuals"][kind]["used"]
    pairs = [(one["targets"]["flyby"][key], two["targets"]["flyby"][key]) for key in QUANTITIES]
    paths = ["bodies.titan.gm", "bodies.saturn.gm", "drag.titan.cd", "tracking.range.station_bias.dss63"]
    pairs += [(one["parameters"][path], two["parameters"][path]) for path in paths]
    for single, chained in pairs:
        assert abs(chained["value"] - single["value"]) < 0.02 * single["sigma"]
        assert chained["sigma"] == pytest.approx(single["sigma"], rel=1e-3)
    assert two["parameters"]["bodies.titan.j2"]["consider"]


def test_the_prior_is_the_earlier_state_in_any_frame(first, later):
    values = build_problem(later({"spacecraft": {"center": "titan", "frame": "ecliptic"}})).prior_values()
    x, y, z = first.states("spacecraft", at(JOIN_S), "titan")[0, :3]
    cosine, sine = np.cos(np.radians(23.4392911111)), np.sin(np.radians(23.4392911111))
    assert values["spacecraft.position"] == pytest.approx([x, cosine * y + sine * z, cosine * z - sine * y], abs=1e-5)
    assert values["bodies.rhea.position"] == pytest.approx(first.states("rhea", at(JOIN_S))[0, :3], abs=1e-7)


def test_the_flyby_is_unchanged_by_a_link_without_data(first, later):
    model = {key: first.arc.source.document[key] for key in ("attitude", "generator", "stochastics", "drag", "targets")}
    arc = later({**model, "generator.reference_mass": "1000 kg", "spacecraft.center": "saturn"})
    before, after = first.summary["targets"]["flyby"], odp.fit(arc).summary["targets"]["flyby"]
    for key in QUANTITIES:
        assert after[key]["value"] == pytest.approx(before[key]["value"], abs=1e-3 * before[key]["sigma"], rel=0)
        assert after[key]["sigma"] == pytest.approx(before[key]["sigma"], rel=1e-3)


def test_scales_multiply_the_sigmas_of_their_groups(later):
    scales = {"prior.sigma_scale": {"spacecraft": 5, "moons": 3, "Titan": 2}}
    plain, scaled = build_problem(later()), build_problem(later(scales))
    expected = {"spacecraft.velocity": 5, "bodies.saturn.gm": 3, "bodies.titan.position": 2, "bodies.titan.gm": 2}
    for path, factor in expected.items():
        assert scaled.parameters[path].sigma == pytest.approx(factor * plain.parameters[path].sigma, rel=1e-12, abs=0)
    assert rescaled(plain, later(scales)).prior.sigmas == pytest.approx(scaled.prior.sigmas, abs=0)


def test_a_scaled_covariance_is_never_below_the_least_scales():
    """So it is positive definite, however nearly singular it was."""
    random = np.random.default_rng(0)
    for _ in range(200):
        root, scales = random.normal(size=(9, 2)), random.choice(np.exp(random.normal(0, 2, 4)), 9)
        covariance = root @ root.T
        scaled = covariance * np.outer(scales, scales) * kept_correlation(scales)
        assert np.diag(scaled) == pytest.approx(scales**2 * np.diag(covariance))
        assert np.linalg.eigvalsh(scaled - scales.min() ** 2 * covariance)[0] > -1e-12 * scaled.max()


def test_a_contradiction_passes_down_until_the_scales_cover_it():
    def passed_on(title, scales, contradictions=(), **more):
        own = AprioriSummary(sigma_scale=scales, lineage=Lineage(contradictions=list(contradictions)), **more)
        return contradictions_passed_on(own, title)

    found = ScaleLikelihood(scale=2.0, best=20.0, low=12.0, high=None, contradicted=True)
    passed = passed_on("A", {"moons": 2}, likelihood={"titan": found})
    assert passed == [Contradiction(arc="A", group="titan", least_scale=6)]
    passed = passed_on("B", {"spacecraft": 9, "moons": 4}, passed)
    assert passed == [Contradiction(arc="A", group="titan", least_scale=1.5)]
    assert not passed_on("C", {"titan": 2}, passed)


def test_a_poor_fit_is_passed_down(first):
    estimate = estimate_of(first)
    poor = replace(estimate, residuals=[replace(each, sigmas=each.sigmas / 50) for each in estimate.residuals])
    warning = Snapshot.of(poor, first.arc.epoch).warnings[0]
    assert warning.startswith("Earlier in the chain, in whole: The doppler2 residuals are")


def test_an_estimated_harmonic_is_carried_on_this_arcs_radius(later, tmp_path):
    rhea = {"j2": {"value": 9e-4, "sigma": 1e-5}, "s33": {"value": 2e-5, "sigma": 1e-6}, "gravity_radius": "1000 km"}
    odp.fit(flyby_arc({"bodies.rhea": rhea})).save(tmp_path / "own.nc")
    arc = later({"prior.solution": tmp_path / "own.nc", "bodies.rhea.gravity_radius": "500 km"})
    odp.fit(arc).save(tmp_path / "solution.nc")
    opened = estimate_of(odp.open_solution(tmp_path))
    for key, value, sigma in [("j2", 4 * 9e-4, 4e-5), ("s33", 8 * 2e-5, 8e-6)]:
        carried = opened.parameters[f"bodies.rhea.{key}"]
        assert (carried.value[0], carried.sigma[0]) == pytest.approx((value, sigma))
        assert key in opened.dynamics.system.harmonics["rhea"]


def test_a_fixed_constant_that_changes_unseen_gives_a_warning(later, tmp_path):
    odp.fit(flyby_arc({"bodies.saturn.j2": 0.0163, "bodies.rhea.j2": 9e-4})).save(tmp_path / "own.nc")
    source = {"prior.solution": tmp_path / "own.nc"}
    (warning,) = prior_of(later(source)).origin.warnings
    assert "other values of bodies.saturn.j2, bodies.rhea.j2," in warning
    assert not prior_of(later({**source, "bodies.saturn.j2": 0.01629, "bodies.rhea.j2": 9e-4})).origin.warnings


def test_values_and_covariance_from_different_solutions(folder, whole, later):
    whole.save(folder / "whole.nc")
    usual, mixed = build_problem(later()), build_problem(later({"prior.values": "whole.nc"}))
    assert np.array_equal(mixed.prior.sigmas, usual.prior.sigmas)
    assert mixed.prior_values()["bodies.titan.gm"] == estimate_of(whole).values["bodies.titan.gm"]
    assert mixed.prior_values()["bodies.titan.position"] == pytest.approx(
        whole.states("titan", at(JOIN_S))[0, :3], abs=1e-7
    )


def test_a_state_alone_from_a_solution(folder, first):
    craft = {"mass": "1 kg", "solution": "first.nc", "position": {"sigma": "7 km"}}
    document = {"format": 1, "epoch": at(JOIN_S), "spacecraft": craft, "moons": {"solution": "first.nc"}}
    problem = build_problem(odp.load_arc(write_arc(folder / "state.toml", document)))
    assert problem.dynamics.system.names == ["saturn", "rhea", "titan"]
    assert problem.prior.sigmas.tolist() == [7, 7, 7]
    assert problem.prior.means == pytest.approx(first.states("spacecraft", at(JOIN_S))[0, :3], abs=1e-7)


def test_restart_and_plain_values_keep_the_arcs_own(later):
    own = {"prior.restart": ["spacecraft"], "spacecraft.position.sigma": "9 km", "bodies.titan.gm": "8978 km3/s2"}
    problem = build_problem(later(own))
    assert problem.parameters["spacecraft.position"].sigma.tolist() == [9, 9, 9]
    assert np.array_equal(problem.prior.correlation[:3], np.eye(3, problem.parameters.width))
    assert problem.prior_values()["bodies.titan.gm"] == 8978 and "bodies.titan.gm" not in problem.parameters.names
    offset, rate, simulated = problem.origin.warnings
    assert "saturn.offset, and this arc takes it as zero" in offset and "offset_rate" in rate
    assert "simulated" in simulated
    idle = build_problem(later({"spacecraft.position.sigma": "9 km"})).origin.warnings
    assert "spacecraft.position.sigma has no effect" in idle[3]


def test_the_systems_mass_survives_a_change_of_moons(later):
    def mass(arc):
        problem = build_problem(arc)
        return problem.dynamics.system.gms_km3_s2(problem.prior_values()).sum()

    dione = {"position": "[377400, 0, 0] km", "velocity": "[0, 10, 0] km/s"}
    assert mass(later({"bodies.rhea.enabled": False, "bodies.dione": dione})) == pytest.approx(mass(later()), abs=1e-6)


def test_data_that_count_twice(folder, first, second):
    early = {"epoch": at(0), "cutoff": at(2 * 86400)}
    warnings = build_problem(odp.load_arc(folder / "whole.toml", early, case="second")).origin.warnings
    assert f"{first.summary['residuals']['doppler2']['used']} doppler2 points count twice" in warnings[0]
    second.save(folder / "second.nc")
    both = {"epoch": at(JOIN_S), "prior.solution": str(folder / "second.nc")}
    assert len({span.kind for span in prior_of(odp.load_arc(folder / "whole.toml", both)).origin.lineage.data}) == 2
    values_only = {**early, "prior.values": str(folder / "first.nc")}
    assert not build_problem(odp.load_arc(folder / "whole.toml", values_only)).origin.warnings


def test_the_cache_follows_all_that_a_fit_depends_on(folder, second, tmp_path, monkeypatch):
    arc = odp.load_arc(shutil.copy(folder / "whole.toml", tmp_path), case="second")
    no_fits(monkeypatch)
    assert build_problem(arc).prior.sigmas == pytest.approx(estimate_of(second).prior.sigmas, rel=1e-7, abs=0)
    arc.source.path.write_text(arc.source.path.read_text().replace('"0.02 mm/s"', '"0.03 mm/s"'))
    with pytest.raises(pytest.fail.Exception):
        build_problem(arc)


def test_the_cache_follows_a_meta_kernels_members(tmp_path):
    kernel = tmp_path / "own.tpc"
    kernel.write_text("KPL/PCK\n\\begindata\nBODY605_GM = 154.0\n")
    (tmp_path / "all.tm").write_text("KPL/MK\n\\begindata\nKERNELS_TO_LOAD = ( 'own.tpc' )\n")
    link = chain.Link(write_arc(tmp_path / "a.toml", {**FLYBY, "kernels": ["all.tm"]}), None)
    assert chain.estimate_at(link).values["bodies.rhea.gm"] == 154
    kernel.write_text(kernel.read_text().replace("154.0", "155.5"))
    assert chain.estimate_at(link).values["bodies.rhea.gm"] == 155.5


def test_a_file_that_keeps_its_size_and_date_is_seen_to_change(tmp_path):
    (tmp_path / "a").write_text("1")
    before, stat = chain.checksum(tmp_path / "a"), (tmp_path / "a").stat()
    (tmp_path / "b").write_text("2")
    os.utime(tmp_path / "b", ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert chain.checksum((tmp_path / "b").replace(tmp_path / "a")) != before


def test_an_arc_that_is_edited_during_its_fit_is_not_kept(tmp_path, monkeypatch):
    path, iterate = write_arc(tmp_path / "a.toml", FLYBY), chain.fit_problem
    monkeypatch.setattr(chain, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(chain, "fit_problem", lambda each: write_arc(path, {**FLYBY, "name": "b"}) and iterate(each))
    chain.estimate_at(chain.Link(path, None))
    assert not list(tmp_path.glob("chains/*"))


def test_two_writers_fill_the_cache_at_once_and_a_damaged_entry_is_made_again(tmp_path, monkeypatch):
    link = chain.Link(write_arc(tmp_path / "a.toml", FLYBY), None)
    fitted, both = chain.fit_problem(build_problem(link.load()[0])), threading.Barrier(2)
    monkeypatch.setattr(chain, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(chain, "fit_problem", lambda _: (both.wait(60), fitted)[1])
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(chain.estimate_at, [link, link]))
    (entry,) = (tmp_path / "chains").iterdir()
    assert chain.read_solution(entry).estimate.converged
    entry.write_bytes(entry.read_bytes()[:999])
    monkeypatch.setattr(chain, "fit_problem", lambda _: fitted)
    assert chain.estimate_at(link).converged and chain.read_solution(entry).estimate.converged


def test_a_sent_prior_and_a_saved_solution_need_no_earlier_one(folder, first, later, tmp_path, monkeypatch):
    earlier = shutil.copy(folder / "first.nc", tmp_path / "gone.nc")
    arc = later({"prior.solution": str(earlier), "end": at(JOIN_S + 3600)})
    sent, solution = pickle.dumps(prior_of(arc)), odp.fit(arc)
    solution.save(tmp_path / "solution.nc")
    earlier.unlink()
    no_fits(monkeypatch)
    assert np.array_equal(build_problem(arc, pickle.loads(sent)).prior.sigmas, estimate_of(solution).prior.sigmas)
    opened = odp.open_solution(tmp_path)
    assert opened.states("titan", at(JOIN_S + 60)) == pytest.approx(solution.states("titan", at(JOIN_S + 60)), abs=1e-8)
    assert opened.summary["prior"]["chain"] == ["whole"]


def test_a_simulated_truth_is_drawn_from_the_carried_covariance(folder, later):
    document = {**later().source.document, "cutoff": at(JOIN_S + 600), "simulation": {"stations": []}}
    arc, costs = odp.load_arc(write_arc(folder / "drawn.toml", document)), []
    for seed in range(8):
        problem = build_problem(arc.override({"simulation.seed": seed}))
        costs.append(problem.prior.cost(problem.parameters.vector(problem.truth.values)) / problem.parameters.width)
    assert 0.65 < np.mean(costs) < 1.35


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"bodies.dione.gm.sigma": "1 km3/s2"}, "first.nc has no state for dione"),
        ({"targets.a": {"body": "iapetus", "near": at(JOIN_S)}}, "first.nc has no state for iapetus"),
        ({"spacecraft.center": "mimas"}, "first.nc has no state for mimas"),
        ({"epoch": at(9 * 86400)}, "first.nc runs from 2005-09-06.*does not reach this epoch, 2005-09-15"),
        ({"epoch": at(-60)}, "does not reach this epoch"),
        ({"prior.solution": "."}, "is a folder"),
        ({"prior.solution": "nowhere/solution.nc"}, "prior.solution: cannot find"),
        ({"prior.case": "x"}, "only an arc file has cases"),
        ({"prior.restart": ["bodies.titan.mass"]}, "'bodies.titan.mass' is no whole state or parameter"),
        ({"prior.sigma_scale.moons": 0}, "prior.sigma_scale.moons: must be above zero"),
        ({"prior.sigma_scale": 3}, "prior.sigma_scale: needs a group"),
        ({"prior.sigma_scale.titon": 2}, "Did you mean 'titan'"),
        (
            {"prior.restart": ["spacecraft"], "prior.sigma_scale.spacecraft": 2},
            "nothing of spacecraft has a prior sigma",
        ),
    ],
)
def test_messages(later, overrides, message):
    with pytest.raises(odp.InputError, match=message):
        build_problem(later(overrides))


def test_a_chain_that_loops(tmp_path):
    for name, earlier in ("ab", "bc", "cb"):
        write_arc(tmp_path / f"{name}.toml", {**FLYBY, "prior": {"solution": f"{earlier}.toml"}})
    with pytest.raises(odp.InputError, match=r"c.toml: prior.solution: the chain loops: b.toml -> c.toml -> b.toml"):
        odp.fit(odp.load_arc(tmp_path / "a.toml"))


def test_an_earlier_fit_that_did_not_converge(folder, later):
    write_arc(folder / "short.toml", {"extends": "whole.toml", "filter": {"max_iterations": 1}})
    with pytest.raises(odp.InputError, match=r"short\.toml did not converge"):
        build_problem(later({"prior.solution": "short.toml"}))


def test_two_chained_arcs_equal_one_on_real_data(outside, tmp_path):
    """T11, cut three hours before the flyby. Signals in flight at the join are left out of the whole arc too."""
    for _, name in odp.load_arc(shipped("arcs") / "t11.toml").file_names():
        outside(name)
    join = "2006-02-27 05:30 TDB"
    document = {
        "extends": "t11.toml",
        "tracking": {"edits": {"join": {"start": join, "end": "2006-02-27 06:45 TDB"}}},
        "cases": {"a": {"cutoff": join}, "b": {"epoch": join, "prior": {"solution": "cut.toml", "case": "a"}}},
    }
    arc = odp.load_arc(write_arc(tmp_path / "cut.toml", document))
    one, two = odp.fit(arc).summary, odp.fit(arc.case("b")).summary
    assert two["residuals"]["doppler2"]["used"] < one["residuals"]["doppler2"]["used"] and not two["warnings"]
    pairs = [(one["targets"]["t11"][key], two["targets"]["t11"][key]) for key in QUANTITIES]
    pairs += [(one["parameters"]["bodies.titan.c22"], two["parameters"]["bodies.titan.c22"])]
    for single, chained in pairs:
        assert abs(chained["value"] - single["value"]) < 0.1 * single["sigma"]
        assert chained["sigma"] == pytest.approx(single["sigma"], rel=0.01)


def test_an_earlier_solution_keeps_its_own_kernel_when_that_has_changed(later, tmp_path):
    kernel = tmp_path / "own.tpc"
    kernel.write_text("KPL/PCK\n\\begindata\nBODY605_GM = 154.0\n")
    fitted = odp.fit(flyby_arc({"kernels": [kernel.name]}, folder=tmp_path))
    fitted.save(tmp_path / "own.nc")
    kernel.write_text(kernel.read_text().replace("154", "1540"))
    values = build_problem(later({"prior.solution": tmp_path / "own.nc"})).prior_values()
    assert values["bodies.titan.position"] == pytest.approx(fitted.states("titan", at(JOIN_S))[0, :3], abs=1e-7)


def test_a_truth_or_a_case_can_be_replaced_whole(folder, tmp_path):
    child = {
        "extends": str(folder / "whole.toml"),
        "simulation": {"truth": {"replace": True, "spacecraft": {"mass": "1000 kg"}}},
        "cases": {"first": {"replace": True, "enabled": True, "name": "new"}},
    }
    arc = odp.load_arc(write_arc(tmp_path / "child.toml", child), case="first")
    assert arc.name == "new" and arc.cutoff == odp.load_arc(folder / "whole.toml").cutoff
    assert arc.truth().spacecraft.mass == 1000
