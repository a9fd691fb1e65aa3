"""Prices beside re-solves, and load margins beside a bisection on PYPOWER's power flow."""

import argparse
import tempfile
import time
import timeit
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from matpowercaseframes import CaseFrames

from benchmarks.judges import limited_flow
from benchmarks.opf_runs import case_path
from benchmarks.tables import print_table
from ipxframe import preset, read_case, solve_case
from ipxframe.core.reformulations.wrappers import Wrapper
from ipxframe.grid import Answer, Options, ReactiveOpf
from ipxframe.problems.opf.answer.confirmation import confirm
from ipxframe.problems.opf.answer.solving import answer_from, search
from ipxframe.problems.opf.network import Network
from ipxframe.problems.opf.pricing.prices import with_prices

_MODEL: dict[str, Any] = {"free_slack_q": True, "tap_range": (0.9, 1.1, 0.02)}
_STEPS = {"MVAr": 0.02, "pu": 1e-6}


def priced(case: str) -> list[object]:
    """At the best and the worst bus, four random ones, and the two dearest limits of each kind."""
    network, options, started = read_case(case_path(case)), Options(**_MODEL), time.process_time()
    problem = ReactiveOpf(network, options)
    result = search(problem, preset(), None, None)
    assert result is not None
    answer, whole = answer_from(problem, result), time.process_time() - started
    seen = confirm(problem, result.x)[2]
    pricing = min(
        timeit.repeat(lambda: with_prices(answer, problem, result, seen.values), timer=time.process_time, number=1)
    )

    def losses(network: Network, **changes: Any) -> float:
        again = ReactiveOpf(network, attrs.evolve(options, **changes), before=problem.before)
        low, high, taps = again.variables.lower.copy(), again.variables.upper.copy(), again.variables.discrete.indices
        low[taps] = high[taps] = result.x[problem.variables.discrete.indices]
        held = Wrapper(again, again.variables.replace(lower=low, upper=high))
        found = preset(tolerance=1e-11).engine.solve(held, warm_start=result if len(low) == len(result.x) else None)
        return found.objective * again.objective_unit if found.solved else np.nan

    def supplied(bus: int, q_mvar: float) -> float:
        load = network.buses.q_load_mvar - q_mvar * (network.buses.number == bus)
        return losses(attrs.evolve(network, buses=attrs.evolve(network.buses, q_load_mvar=load)))

    first, prices, pairs = losses(network), np.array([bus.price_mw_per_mvar for bus in answer.buses], float), []
    for k in (prices.argmax(), prices.argmin(), *np.random.default_rng(0).choice(len(prices), 4)):
        # Two steps, so that the curvature drops out of a difference to one side.
        near, far = (supplied(answer.buses[k].bus, count * _STEPS["MVAr"]) for count in (1, 2))
        pairs.append((prices[k], (3 * first - 4 * near + far) / (2 * _STEPS["MVAr"])))
    for kind in ("vmin", "vmax", "qmin", "qmax"):
        limits = sorted((each for each in answer.binding if each.kind == kind), key=lambda e: e.price_mw_per_unit or 0)
        for limit in limits[-2:]:
            eased = losses(network, widen={f"{kind}@{limit.element}": _STEPS[limit.unit]})
            pairs.append((limit.price_mw_per_unit, (first - eased) / _STEPS[limit.unit]))
    ours, resolved = np.array(pairs, float).T
    # A price of zero has no relative error.
    error = (np.abs(ours - resolved) / np.maximum(np.abs(resolved), 1e-3)).max()
    return [case, len(pairs), f"{error:.2%}", f"{pricing:.3f}", f"{pricing / whole:.1%}"]


def bisected(answer: Answer) -> float:
    with tempfile.TemporaryDirectory() as folder:
        answer.write_case(path := Path(folder, "solved.m"))
        frames = CaseFrames(str(path))
    low, high = 0.0, 4.0
    while high - low > 5e-4:
        share, case = (low + high) / 2, {name: getattr(frames, name).to_numpy(float, True) for name in ("bus", "gen")}
        case["bus"][:, 2:4] *= 1 + share
        case["gen"][:, 1] *= 1 + share
        has_solution = limited_flow(case | {"baseMVA": frames.baseMVA, "branch": frames.branch}) is not None
        low, high = (share, high) if has_solution else (low, share)
    return low


def margins(cases: list[str]) -> Iterator[list[object]]:
    for case in cases:
        least = solve_case(case_path(case), load_margin=0, **_MODEL)
        greatest = solve_case(case_path(case), objective="load-margin", **_MODEL)
        shares = least.initial_load_margin, *(s for a in (least, greatest) for s in (a.load_margin, bisected(a)))
        losses = f"{least.losses_mw:.2f}, {greatest.losses_mw:.2f}"
        yield [case, *(f"{share:.3f}" for share in shares), losses, f"{greatest.solve_seconds:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["case57", "case118", "case300", "case1354pegase"])
    cases = parser.parse_args().cases
    solve_case("ieee118")  # loads the libraries
    print_table("Prices", ("case", "prices", "worst error", "seconds", "of the solve"), map(priced, cases))
    header = "case", "the file", "least losses", "PYPOWER", "greatest", "PYPOWER", "their losses, MW", "seconds"
    print_table("Load margins", header, margins(cases))


if __name__ == "__main__":
    main()
