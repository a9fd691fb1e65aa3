"""A long chain of constraints with derivatives by hand, from a pattern alone, and from formulas."""

import argparse
import json
import resource
import subprocess
import sys
import time

import numpy as np
import scipy.sparse

import ipxframe as ix
from benchmarks.tables import print_table

FORMS = ("by hand", "formulas", "patterns", "the constraints' pattern", "nothing")


def arguments(size: int, form: str) -> dict:
    """Neighbours lie within a circle, and each pulls away from it and towards the next."""
    targets = 1.5 + np.sin(np.arange(size - 1))
    pattern = scipy.sparse.eye_array(size - 1, size) + scipy.sparse.eye_array(size - 1, size, k=1)

    def terms(x):
        return (x[:-1] - targets) ** 2 + 0.5 * (x[1:] - x[:-1]) ** 2

    def circles(x):
        return x[:-1] ** 2 + x[1:] ** 2

    given = {"objective": lambda x: np.sum(terms(x)), "start": np.full(size, 0.5)}
    if form == "by hand":
        steps, own = (
            scipy.sparse.eye_array(size - 1, size, k=1) - scipy.sparse.eye_array(size - 1, size),
            np.append(np.full(size - 1, 2.0), 0),
        )
        curvature = scipy.sparse.coo_array(steps.T @ steps + scipy.sparse.diags_array(own))
        return given | {
            "gradient": lambda x: curvature @ x - 2 * np.append(targets, 0),
            "hessian": lambda x: curvature,
            "constraints": ix.Constraint(
                circles,
                upper=4,
                jacobian=lambda x: scipy.sparse.diags_array(
                    [2 * x[:-1], 2 * x[1:]], offsets=[0, 1], shape=pattern.shape
                ),
                hessian=lambda x, weights: scipy.sparse.diags_array(2 * (pattern.T @ weights)),
            ),
        }
    given["constraints"] = ix.Constraint(circles, upper=4, sparsity=pattern if "pattern" in form else None)
    return given | (
        {"objective": terms, "sparsity": pattern} if form == "patterns" else {"formulas": form == "formulas"}
    )


def _measure(size: int, form: str) -> dict:
    """The least of three times, after a small solve has loaded the libraries."""
    ix.minimize(**arguments(1100, "formulas"))
    ix.minimize(**arguments(50, form))
    times = []
    while len(times) < 3 and sum(times) < 10:
        started = time.perf_counter()
        result = ix.minimize(**arguments(size, form))
        times.append(time.perf_counter() - started)
    assert result.solved, result.message
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {"seconds": min(times), "objective": result.objective, "iterations": result.iterations, "mb": peak}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=2000)
    parser.add_argument("--form", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.form:
        print(json.dumps(_measure(options.size, options.form)))
        return
    command = [sys.executable, "-m", "benchmarks.chain"]
    runs = {
        form: [
            json.loads(subprocess.check_output([*command, "--size", str(size), "--form", form]))
            for size in (options.size, 10 * options.size)
        ]
        for form in FORMS
    }
    exact = runs[FORMS[0]][0]
    rows = (
        [
            form,
            small["iterations"],
            f"{small['objective'] / exact['objective'] - 1:.0e}",
            f"{small['seconds']:.3f}",
            f"{small['seconds'] / exact['seconds']:.1f}",
            *(f"{large[key] / small[key]:.1f}" for key in ("seconds", "mb")),
        ]
        for form, (small, large) in runs.items()
    )
    header = ["given", "iterations", "objective off by", "s", "÷ by hand", "time at ten times the size", "peak memory"]
    print_table(f"A chain of {options.size} variables", header, rows)


if __name__ == "__main__":
    main()
