"""Prints the simulated figures of docs/accuracy.md: `python docs/scripts/claims.py`. It takes a few minutes."""

from pathlib import Path

import numpy as np

import odp

ARCS = Path(__file__).parents[2] / "arcs"
SEEDS = range(1, 11)


def fit(name: str, case: str | None = None, changes: dict[str, object] | None = None) -> odp.Solution:
    return odp.fit(odp.load_arc(ARCS / f"{name}.toml", changes, case=case))


def b_km(solution: odp.Solution, target: str, part: str = "value") -> np.ndarray:
    flyby = solution.result.targets[target]
    return np.array([getattr(each, part) for each in (flyby.b_dot_t_km, flyby.b_dot_r_km)])


def error_km(solution: odp.Solution, target: str) -> float:
    return float(np.linalg.norm(b_km(solution, target) - b_km(solution, target, "truth")))


def spread(values: list[float]) -> str:
    return f"median {np.median(values):.3g}, from {min(values):.3g} to {max(values):.3g}"


def titan() -> None:
    for name in ("t5", "t7"):
        for case in ("case1", "case4", "case4u"):
            print(name, case, fit(name, case).result.drag["titan"].dv_mm_s)
    for cutoff in ("2005-04-18 00:00 UTC", "2005-04-19 00:00 UTC", "2005-04-28 05:11 UTC"):
        with_drag, without = (fit("t5", case, {"cutoff": cutoff}) for case in ("case4", "no-drag"))
        shifts = [np.linalg.norm(b_km(with_drag, each) - b_km(without, each)) for each in ("t5", "e2")]
        print(f"No drag, data to {cutoff}: T5 moves {shifts[0]:.3f} km and E2 {shifts[1]:.1f} km")
    print("TA", fit("ta", "later-covariance").result.drag["titan"].dv_mm_s)
    print("T5 with telemetry", fit("t5", "telemetry").result.drag["titan"].dv_mm_s)


def enceladus() -> None:
    for case in ("baseline", "x3"):
        fits = [fit("e3", case, {"simulation.seed": seed}) for seed in SEEDS]
        print(f"E3 {case}: error, km:", spread([error_km(each, "e3") for each in fits]))
        scales = [each.result.prior.likelihood["moons"] for each in fits]
        print(
            "  best scale:", spread([each.best for each in scales]), "; doubted:", sum(s.contradicted for s in scales)
        )
        print(f"  as shipped: {error_km(fit('e3', case), 'e3'):.3g} km")


def iapetus() -> None:
    for case in ("spread", "one-impulse"):
        solution = fit("i1", case)
        print(f"I1 {case}: T36 is {error_km(solution, 't36'):.0f} km off; trusted: {solution.trusted}")


if __name__ == "__main__":
    titan()
    enceladus()
    iapetus()
