"""Problems of 1,000 to 50,000 variables as .nl files, beside Ipopt. Each run is a new process on one thread.

Our time is that of `ipxframe solve FILE.nl` from opening the file to the answer: reading, derivatives, the loading of
compiled kernels and the solve. Ipopt's is its solve alone, by the faster of its monotone and adaptive μ, and told
which derivatives are constant. CasADi's reading and differentiating for it are listed apart, and are not in the ratio.

CasADi's reader judges each answer. It is solved if no relative violation exceeds 1e-6, and the Lagrangian's slope
and the products of the multipliers with their slacks are within 1e-5 of the objective's slope, or of 1.
"""

import argparse
import hashlib
import inspect
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from benchmarks.tables import print_table

_FEASIBLE, _STATIONARY = 1e-6, 1e-5
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
_SECONDS, _PEER_PROCESSOR_SECONDS = 200, 15


def written(problem, folder: Path) -> Path:
    """The file is kept until the problem's module changes."""
    import pyomo.environ as pyo

    version = hashlib.sha256(inspect.getsource(inspect.getmodule(problem)).encode()).hexdigest()[:12]
    path = folder / version / f"{problem.__name__}.nl"
    if not path.exists():
        model = pyo.ConcreteModel()
        model.rows = pyo.ConstraintList()
        model.cost = pyo.Objective(expr=problem(model))
        path.parent.mkdir(parents=True, exist_ok=True)
        model.write(str(unfinished := path.with_suffix(".part")), format="nl")
        unfinished.replace(path)
    return path


def _read(path: Path):
    import casadi

    model = casadi.NlpBuilder()
    model.import_nl(str(path))
    x, g = casadi.vertcat(*model.x), casadi.vertcat(*model.g)
    functions = casadi.Function("model", [x], [model.f, g]).expand()
    x = casadi.SX.sym("x", x.numel())
    return model, dict(zip("xfg", (x, *functions(x)), strict=True))


def is_solution(read, x: list[float], duals: list[float]) -> bool:
    """`duals` are the objective's slopes by the rows' limits. Those by the bounds are what the rows leave over."""
    import casadi

    model, parts = read
    slopes = (casadi.gradient(each, parts["x"]) for each in (parts["f"], casadi.dot(casadi.DM(duals), parts["g"])))
    g, gradient, held = (each.full().ravel() for each in casadi.Function("f", [parts["x"]], [parts["g"], *slopes])(x))
    values, lower, upper = np.append(x, g), np.append(model.x_lb, model.g_lb), np.append(model.x_ub, model.g_ub)
    excess = np.abs(values - (limits := np.clip(values, lower, upper))) / np.maximum(1, np.abs(limits))
    forces = np.append(gradient - held, duals)
    products = np.abs(forces) * np.clip(np.where(forces > 0, values - lower, upper - values), 0, 1)
    return bool(excess.max() <= _FEASIBLE and products.max() <= _STATIONARY * max(1, np.abs(gradient).max()))


def _ipopt(path: Path) -> dict:
    import casadi

    casadi.load_nlpsol("ipopt")
    started = time.perf_counter()
    model, parts = _read(path)
    options = {"print_level": 0, "sb": "yes", "max_cpu_time": _PEER_PROCESSOR_SECONDS}
    if casadi.is_linear(parts["g"], parts["x"]):
        options |= {"jac_c_constant": "yes", "jac_d_constant": "yes"}
        options |= {"hessian_constant": "yes" if casadi.is_quadratic(parts["f"], parts["x"]) else "no"}
    limits = {"x0": model.x_init, "lbx": model.x_lb, "ubx": model.x_ub, "lbg": model.g_lb, "ubg": model.g_ub}
    limits, derivatives, runs = {name: casadi.DM(each) for name, each in limits.items()}, {}, []
    for strategy in ("monotone", "adaptive"):
        settings = {"ipopt": options | {"mu_strategy": strategy}, "print_time": False, "no_nlp_grad": True}
        solver = casadi.nlpsol("peer", "ipopt", parts, settings | derivatives | {"calc_lam_p": False})
        derivatives = {name: solver.get_function(f"nlp_{name}") for name in ("grad_f", "jac_g", "hess_l")}
        derivatives["hess_lag"] = derivatives.pop("hess_l")
        ready, processor = time.perf_counter(), time.process_time()
        found = solver(**limits)
        run = {"solve_seconds": time.perf_counter() - ready, "processor": time.process_time() - processor}
        run |= {"setup": runs[0]["setup"] if runs else ready - started, "iterations": solver.stats()["iter_count"]}
        run |= {"status": "solved" if solver.stats()["success"] else "failed", "objective": float(found["f"])}
        runs.append(run | {"x": found["x"].elements(), "duals": (-found["lam_g"]).elements()})
    return min(runs, key=lambda run: (run["status"] != "solved", run["solve_seconds"]))


def _run(*program: object) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        answer, environment = Path(folder, "answer.json"), os.environ | _ONE_THREAD | {"PYTHONDONTWRITEBYTECODE": ""}
        command = [sys.executable, "-m", *map(str, program), "--json", answer]
        try:
            subprocess.run(command, capture_output=True, timeout=_SECONDS, env=environment, check=False)
        except subprocess.TimeoutExpired:
            return {"status": "out of time", "x": [], "iterations": 0, "solve_seconds": _SECONDS, "setup": np.nan}
        return json.loads(answer.read_text())


def compared(path: Path, reuse_peer: bool) -> list[dict]:
    """Our run and Ipopt's, with `status` as the judge has it."""
    kept, read = path.with_suffix(".ipopt.json"), _read(path)
    if not (reuse_peer and kept.exists()):
        kept.write_text(json.dumps(_run("benchmarks.midsize", "--peer", path)))
    runs = [_run("ipxframe.cli", "solve", "-q", path), json.loads(kept.read_text())]
    for run in runs:
        if run["status"] == "solved" and not is_solution(read, run["x"], run["duals"]):
            run["status"] = "FALSE"
    return runs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help="names of problems (default: all)")
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir(), "ipxframe-midsize"))
    parser.add_argument("--reuse-peer", action="store_true", help="take Ipopt's runs from the folder, where it has any")
    parser.add_argument("--peer", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--json", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.peer:
        options.json.write_text(json.dumps(_ipopt(options.peer)))
        return
    from benchmarks import midsize_dynamics, midsize_programs

    problems = {each.__name__: each for each in (*midsize_dynamics.PROBLEMS, *midsize_programs.PROBLEMS)}
    if unknown := set(options.problems) - set(problems):
        parser.error(f"no problem is called {', '.join(sorted(unknown))}; choose from {', '.join(problems)}")
    solved, ratios = np.zeros(2, dtype=int), []

    def line(name: str) -> list[object]:
        ours, peer = runs = compared(written(problems[name], options.folder), options.reuse_peer)
        solved[:] += (are_solved := [run["status"] == "solved" for run in runs])
        ratio = ours["solve_seconds"] / peer["solve_seconds"]
        ratios.extend([ratio] * all(are_solved))
        objectives = " / ".join(
            f"{run['objective']:.7g}" if run["status"] == "solved" else run["status"] for run in runs
        )
        seconds = (f"{each:.2f}" for each in (ours["solve_seconds"], peer["solve_seconds"], ratio, peer["setup"]))
        return [name, len(ours["x"]), objectives, f"{ours['iterations']} / {peer['iterations']}", *seconds]

    header = ["problem", "variables", "objective, ours / Ipopt's", "iterations", "ours, s", "Ipopt, s", "ratio"]
    print_table("Mid-size problems", [*header, "CasADi's set-up, s"], map(line, options.problems or problems))
    print(f"\nSolved: {solved[0]}, and Ipopt {solved[1]}.")
    if ratios:
        print(f"Geometric mean of the {len(ratios)} ratios where both are solved: {geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    main()
