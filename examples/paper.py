"""Tables 2 and 3 and Figure 1 of Nepomuceno and Tófoli (2018, doi 10.15675/gepros.v13i1.2020), ours beside theirs.

Run: python examples/paper.py [figure1.png]
"""

import sys
from typing import Any, NamedTuple

import numpy as np

import ipxframe as ix
from ipxframe.grid import Options, ReactiveOpf

# The paper's figures come out only with no reactive limit on the reference bus.
LIMITS: dict[str, Any] = {"vmin": 0.95, "vmax": 1.05, "free_slack_q": True, "tap_range": (0.9, 1.1, 0.02)}
# In Table 3 the Lagrangian exceeds the losses by 0.58 MW with three taps on maxima, where Φ = 1. That is γ after
# twenty rounds, in per unit.
LATE_WEIGHT = 1e-5 * 1.3**20

DIFFERENCES = """
Where our path differs:
- The paper leaves its step lengths and its updates of μ and δ to other works, so ours are our own. We also end at
  1e-8, not 1e-3, and count the iterations of all rounds.
- The preset starts at the file's values with Table 1's tiny γ, so its first round all but reaches the relaxed optimum,
  and each later round starts where the last ended. It therefore finds better taps than the paper, whose answers lie
  next to the file's. On that gentle path it may reach allowed values even without the correction.
- "One round" starts from the optimum with the file's taps, at the γ that Table 3 implies. Without the correction it
  stops on the paper's three maxima of the penalty, which we report as not solved. With it, it ends on minima, though
  not always the paper's: which one a shifted step falls into depends on the step rule."""


class Run(NamedTuple):
    label: str
    status: str
    losses_mw: float | None
    iterations: int
    taps: list[float]


def whole_solve(case: str, name: str, inertia: str | None = None, continuous: bool = False) -> Run:
    solver = ix.preset(name, inertia=inertia)
    answer = ix.solve_case(case, solver=solver, continuous=continuous, diagnose=False, **LIMITS)
    taps = [tap.ratio for tap in answer.taps]
    return Run(f"ours, preset {name}", answer.status, answer.losses_mw, answer.iterations, taps)


def one_round(case: str, inertia: str) -> Run:
    """One penalised solve. Nothing is rounded, so the taps show where the method itself stops."""
    problem = ReactiveOpf(ix.read_case(case), Options(**LIMITS))
    state = ix.SearchState(ix.preset("paper").engine, problem)
    start = state.solve(state.within(problem.moves.present, problem.moves.present), None)
    result = ix.preset("paper", inertia=inertia).engine.solve(problem, warm_start=start, penalty_weight=LATE_WEIGHT)
    losses = result.objective * problem.objective_unit
    return Run("ours, one round", result.status, losses, result.iterations, list(state.values(result)))


def tables() -> dict[str, list[Run]]:
    return {
        "Table 2, IEEE 14, continuous": [
            Run("paper", "", 13.630033, 6, [1.0432, 0.9, 0.9815]),
            whole_solve("ieee14", "paper", continuous=True),
        ],
        "Table 2, IEEE 14, discrete": [
            Run("paper", "", 13.728107, 6, [0.98, 0.9599, 0.94]),
            whole_solve("ieee14", "paper"),
            whole_solve("ieee14", "default"),
        ],
        "Table 3, IEEE 30, without inertia correction": [
            Run("paper", "", 18.032493, 7, [0.98, 0.9699, 0.9299, 0.97]),
            one_round("ieee30", "none"),
        ],
        "Table 3, IEEE 30, with inertia correction": [
            Run("paper", "", 17.964980, 25, [0.98, 0.96, 0.94, 0.9399]),
            one_round("ieee30", "geometric"),
            whole_solve("ieee30", "paper"),
            whole_solve("ieee30", "default"),
        ],
    }


def parabola_stop(start: float, weight: float, inertia: str) -> ix.Result:
    """Minimises x² + weight·sin²(πx/0.2)."""
    problem = ix.FunctionProblem(lambda x: x @ x, [start], discrete={0: np.linspace(-1, 1, 11)})
    return ix.preset("paper", inertia=inertia).engine.solve(problem, penalty_weight=weight)


def draw_figure(path: str) -> None:
    """At the paper's weight the sum has ripples but only one minimum, so a second panel shows a larger weight."""
    from matplotlib.figure import Figure

    figure, x = Figure(figsize=(9, 3.6), layout="constrained"), np.linspace(-0.5, 0.5, 501)
    panels = figure.subplots(1, 2, sharey=True)
    for axes, weight, title in zip(panels, (0.01, 0.1), ("The paper's Figure 1", "Ten times the weight"), strict=True):

        def penalised(x: Any, weight: float = weight) -> Any:
            return x**2 + weight * np.sin(np.pi * x / 0.2) ** 2

        axes.plot(x, x**2, "--", color="grey", label="x²")
        axes.plot(x, penalised(x), label=f"x² + {weight} sin²(πx/0.2)")
        for inertia, marker, word in (("none", "x", "without"), ("geometric", "o", "with")):
            ends = np.array([parabola_stop(start, weight, inertia).x[0] for start in (-0.31, -0.11, 0.11, 0.31)])
            axes.plot(ends, penalised(ends), marker, fillstyle="none", ms=9, label=f"stops {word} inertia correction")
        axes.set(title=title, xlabel="x", xlim=(-0.5, 0.5), ylim=(-0.02, 0.36))
        axes.legend(loc="upper center", fontsize="small")
    figure.savefig(path, dpi=110)


def main() -> None:
    for title, runs in tables().items():
        print(f"\n{title}\n  {'':22}{'status':19}{'losses MW':>10}{'iterations':>12}  taps")
        for label, status, losses, iterations, taps in runs:
            ratios = " ".join(f"{tap:.4f}" for tap in taps)
            shown = "" if losses is None else f"{losses:.6f}"
            print(f"  {label:22}{status:19}{shown:>10}{iterations:12}  {ratios}")
    print(DIFFERENCES)
    path = sys.argv[1] if len(sys.argv) > 1 else "figure1.png"
    draw_figure(path)
    print(f"\nFigure 1 is in {path}")


if __name__ == "__main__":
    main()
