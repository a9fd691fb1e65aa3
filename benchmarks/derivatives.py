"""Our formula layer beside four libraries, on the power balances of a large case.

Each gives the values, the sparse Jacobian and the Hessian of the same formula, in a process of its own. SymPy and JAX
give dense derivatives for each branch; summing those into matrices is left out, in their favour.
It needs the packages casadi, jax, sparsediffpy and sympy.
"""

import argparse
import importlib
import importlib.metadata
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from benchmarks.capped import Row, run_capped
from benchmarks.opf_runs import case_path
from benchmarks.tables import print_table
from ipxframe import read_case


class Branches:
    """The variables are the angles, the voltages and a ratio for each branch. `places` has a branch's five."""

    def __init__(self, case: str) -> None:
        network = read_case(case_path(case))
        ends = [network.buses.rows(end) for end in (network.branches.from_bus, network.branches.to_bus)]
        series, buses = 1 / (network.branches.r_pu + 1j * network.branches.x_pu), len(network.buses.number)
        self.g, self.b, self.height = series.real, series.imag, 2 * buses
        self.places = [*ends, *(buses + end for end in ends), 2 * buses + np.arange(len(series))]
        self.rows, self.size = self.places[:4], 2 * buses + len(series)

    def sums(self) -> list[Any]:
        count = len(self.g)
        return [scipy.sparse.csc_matrix((np.ones(count), (r, range(count))), (self.height, count)) for r in self.rows]


def flows(library: Any, g: Any, b: Any, from_angle: Any, to_angle: Any, v: Any, w: Any, ratio: Any) -> list[Any]:
    u, delta = v * ratio**-1, from_angle - to_angle
    cos, sin = u * w * library.cos(delta), u * w * library.sin(delta)
    near, far = u * u - cos, w * w - cos
    return [g * near - b * sin, g * far + b * sin, -b * near - g * sin, -b * far + g * sin]


Iteration = Callable[[Any, Any], object]


def ours(formulas: Any, net: Branches) -> Iteration:
    model = formulas.Model()
    x = model.variables(np.ones(net.size))
    found = flows(np, net.g, net.b, *(x[places] for places in net.places))
    model.restrict(sum(flow.sum_by(rows, net.height) for flow, rows in zip(found, net.rows, strict=True)), 0.0, 0.0)
    problem = formulas.ModelProblem(model)
    return lambda x, y: (problem.equalities(x), problem.equality_jacobian(x), problem.hessian(x, 1.0, y, y[:0]))


def with_casadi(casadi: Any, net: Branches) -> Iteration:
    x, y = casadi.MX.sym("x", net.size), casadi.MX.sym("y", net.height)
    found = flows(casadi, casadi.DM(net.g), casadi.DM(net.b), *(x[places.tolist()] for places in net.places))
    g = sum(casadi.DM(matrix) @ flow for matrix, flow in zip(net.sums(), found, strict=True))
    outputs = [g, casadi.jacobian(g, x), casadi.tril(casadi.hessian(casadi.dot(y, g), x)[0])]
    buffer, run = casadi.Function("all", [x, y], outputs, {"cse": True}).buffer()
    results = [np.zeros(output.nnz()) for output in outputs]

    def iteration(x: Any, y: Any) -> None:
        for setter, arrays in ((buffer.set_arg, (x, y)), (buffer.set_res, results)):
            for k, array in enumerate(arrays):
                setter(k, memoryview(array))
        run()

    return iteration


def with_sparsediffpy(sp: Any, net: Branches) -> Iteration:
    scope = sp.Scope()
    x = scope.Variable(net.size, 1)
    found = flows(sp, net.g[:, None], net.b[:, None], *(x[places.tolist()] for places in net.places))
    terms = [matrix.tocsr() @ flow for matrix, flow in zip(net.sums(), found, strict=True)]
    problem = sp.Problem(x[0], [sum(terms[1:], terms[0])])
    return lambda x, y: (scope.set_values(x), problem.constraints(), problem.jacobian(), problem.hessian(1.0, y))


def with_sympy(sympy: Any, net: Branches) -> Iteration:
    data, x, y = sympy.symbols("g b"), sympy.symbols("x:5"), sympy.symbols("y:4")
    found = sympy.Matrix(flows(sympy, *data, *x))
    hessian = sympy.hessian(found.dot(y), x)
    outputs = [*found, *found.jacobian(x), *(hessian[i, j] for i in range(5) for j in range(i + 1))]
    kernel = sympy.lambdify([*data, *x, *y], outputs, cse=True)
    return lambda x, y: kernel(net.g, net.b, *(x[at] for at in net.places), *(y[rows] for rows in net.rows))


def with_jax(jax: Any, net: Branches) -> Iteration:
    jax.config.update("jax_enable_x64", True)

    def branch(x: Any, y: Any, g: Any, b: Any) -> Any:
        def values(at: Any) -> Any:
            return jax.numpy.array(flows(jax.numpy, g, b, *at))

        return values(x), jax.jacfwd(values)(x), jax.hessian(lambda at: y @ values(at))(x)

    places, rows = np.transpose(net.places), np.transpose(net.rows)
    kernel = jax.jit(lambda x, y: jax.vmap(branch)(x[places], y[rows], net.g, net.b))
    return lambda x, y: jax.block_until_ready(kernel(x, y))


WAYS = {
    "ipxframe.problems.formulas": (ours, ()),
    "sparsediffpy": (with_sparsediffpy, ("sparsediffpy",)),
    "sympy": (with_sympy, ("sympy", "mpmath")),
    "casadi": (with_casadi, ("casadi",)),
    "jax": (with_jax, ("jax", "jaxlib")),
}


def measure(name: str, net: Branches) -> Row:
    x, y, times = np.ones(net.size), np.ones(net.height), [time.perf_counter()]
    library = importlib.import_module(name)
    times.append(time.perf_counter())
    iteration = WAYS[name][0](library, net)
    for k in range(21):
        iteration(x + 1e-3 * k, y)
        times.append(time.perf_counter())
    seconds = np.diff(times)
    size = sum(file.size or 0 for package in WAYS[name][1] for file in importlib.metadata.files(package) or ())
    return {"figures": [size / 1e6, seconds[0], seconds[1], np.median(seconds[2:])]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", default="case_ACTIVSg10k")
    net = Branches(parser.parse_args().case)
    rows = {name: run_capped(partial(measure, name, net), 30) for name in WAYS}
    *_, set_up, iteration = next(iter(rows.values()))["figures"]

    def line(name: str, row: Row) -> list[object]:
        if "figures" not in row:
            return [name, row["status"], "", "", ""]
        size, loading, first, each = row["figures"]
        return [name, f"{size:.0f}", f"{loading:.2f}", f"{first / set_up:.1f}", f"{each / iteration:.1f}"]

    header = ["derivatives by", "MB to install", "seconds to import", "set-up ÷ ours", "iteration ÷ ours"]
    print_table("Derivatives", header, map(line, rows, rows.values()))
    print(f"\nOurs: {1000 * set_up:.0f} ms to set up, and {1000 * iteration:.1f} ms an iteration.")


if __name__ == "__main__":
    main()
