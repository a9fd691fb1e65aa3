"""Small random problems, and their accepted answers for every setting."""

import itertools

import attrs
import numpy as np

import ipxframe
from ipxframe.core.reformulations.wrappers import Wrapper
from ipxframe.grid import InverterPlant, Options, ReactiveOpf, Statcom, Svc, VoltageDependentLoad
from ipxframe.problems.opf.answer.confirmation import confirm
from ipxframe.problems.opf.network import Controls, TapControl
from tests.opf.networks import changed, random_network
from tests.opf.user_parts import Export, SeriesCapacitor


def random_problem(seed):
    """With up to two discrete controls, and a few of the options and parts that a bound covers."""
    rng, network = np.random.default_rng([seed, 1]), random_network(seed)
    network = changed(network, "buses", vmax_pu=1.1)
    network = changed(network, "generators", [0], qmin_mvar=-np.inf, qmax_mvar=rng.choice([80, np.inf]))
    network = changed(network, "branches", r_pu=lambda r: r + rng.choice([0.01, 0.01, 0.01, 0, -0.002], len(r)))
    bus, rows = (lambda: int(rng.choice(network.buses.number))), len(network.branches.ratio)
    shifter = TapControl(branch=int(rng.integers(rows)) + 1, positions=(-4.0, 1.0, 5.0))
    kind, declared = int(rng.integers(4)), network.declared
    controls = Controls(
        taps=declared.taps[: 1 + (kind == 3)], shunts=declared.shunts[: kind == 0], shifters=(shifter,) * (kind == 1)
    )
    parts = [
        Svc(bus(), -8, 5),
        Statcom(bus(), 6),
        VoltageDependentLoad(impedance=0.3, current=0.4),
        InverterPlant(bus(), 2.0, rng.choice([5, np.inf])),
        Export([1], 15),
    ]
    chosen = [part for part in parts if rng.random() < 0.3] + [SeriesCapacitor(1)] * (kind == 2)
    flags = ("distributed_slack", "ratings", "current_ratings", "best_effort")
    options = {flag: bool(rng.random() < 0.25) for flag in flags} | {"reserve": rng.choice([0, 0.1])}
    options |= {"max_moves": 1} if rng.random() < 0.2 else {}
    return ReactiveOpf(network, Options(controls=controls, parts=chosen, phase_shifters=kind == 1, **options))


def as_continuous(problem):
    parts = [part for part in problem.options.parts if not isinstance(part, SeriesCapacitor)]
    return problem.with_options(continuous=True, max_moves=None, parts=parts)


def enumerated(problem):
    """The losses in MW by setting, where a local solve finds a point that the power flow accepts."""
    variables, found = problem.variables, {}
    engine, sets = attrs.evolve(ipxframe.preset().engine, max_iterations=30), variables.discrete
    for setting in itertools.product(*map(sets.allowed, range(len(sets)))):
        lower, upper = variables.lower.copy(), variables.upper.copy()
        lower[sets.indices] = upper[sets.indices] = setting
        result = engine.solve(Wrapper(problem, variables.replace(lower=lower, upper=upper)))
        if result.solved and (check := confirm(problem, result.x)[0]).holds:
            found[setting] = check.losses_mw
    return found
