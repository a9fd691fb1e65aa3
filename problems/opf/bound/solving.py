"""Clarabel's solve of a program. Nothing that it says is taken on trust, and nothing that it raises gets out."""

import contextlib
import functools
import math
import signal
import threading
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np
import scipy.sparse

from ipxframe.core.arrays import Vector
from ipxframe.problems.opf.bound.certificate import Certificate, certified
from ipxframe.problems.opf.bound.program import EQUAL, NONNEGATIVE, Dual, Forms, Program, stacked

_SETTINGS = {
    "verbose": False,
    "chordal_decomposition_enable": False,
    "presolve_enable": False,
    "max_threads": 1,
    "max_iter": 100,
    # Ten times the usual, which leaves smaller residuals here.
    "static_regularization_constant": 1e-7,
    # It takes a third of the time, and the certificate mends what it would.
    "iterative_refinement_enable": False,
}
# Prices in a grid are a few hundredths, and Clarabel gets further where its multipliers are near 1.
_COST_SCALE = 3.0


class Clock:
    """Says when to stop: after so many `seconds`, if any are given, or after Ctrl-C."""

    def __init__(self, seconds: float | None) -> None:
        self._started, self._seconds = time.perf_counter(), math.inf if seconds is None else seconds
        self.is_interrupted = False

    def spent(self) -> float:
        return time.perf_counter() - self._started

    def left(self) -> float:
        return self._seconds - self.spent()

    def is_up(self, _: object = None) -> bool:
        return self.is_interrupted or self.left() <= 0

    @contextlib.contextmanager
    def noting_interrupts(self) -> Iterator[None]:
        """Clarabel would swallow a KeyboardInterrupt in its callback, and go on."""
        usual = signal.getsignal(signal.SIGINT)
        if not callable(usual) or threading.current_thread() is not threading.main_thread():
            yield
            return

        def note(*arguments: Any) -> None:
            try:
                usual(*arguments)
            except KeyboardInterrupt:
                self.is_interrupted = True

        signal.signal(signal.SIGINT, note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)


class Solution(NamedTuple):
    """The bound is infinite where the program is proved to have no point. `x` is only a guide."""

    certificate: Certificate
    x: Vector


def solved(program: Program, clock: Clock, tolerance: float = 1e-8) -> Solution | None:
    """None if Clarabel fails. A solve that the `clock` cuts short still proves what its last dual can."""
    with clock.noting_interrupts():
        try:
            x, dual, is_solved = _by_clarabel(program, clock, tolerance)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException:  # A panic of Rust's is no Exception.
            return None
        # With no cost, a bound above zero is a contradiction.
        costless = attrs.evolve(program, cost=0 * program.cost)
        if not (is_solved or clock.is_up()) and certified(costless, dual).bound > 0:
            return Solution(Certificate(math.inf, dual), x)
        return Solution(certified(program, dual), x)


def _by_clarabel(program: Program, clock: Clock, tolerance: float) -> tuple[Vector, Dual, bool]:
    import clarabel

    cones, embeddings = [], {}
    for order, forms in program.cones.items():
        count = forms.shape[0] // (order**2 or 1)
        embeddings[order] = scipy.sparse.kron(scipy.sparse.eye_array(count), _embedding(order), format="csr")
        if order <= NONNEGATIVE:
            cones.append((clarabel.ZeroConeT if order == EQUAL else clarabel.NonnegativeConeT)(count))
        else:
            cones += [clarabel.SecondOrderConeT(4) if order == 2 else clarabel.PSDTriangleConeT(2 * order)] * count
    rows = scipy.sparse.csc_matrix(stacked(embeddings[order] @ forms for order, forms in program.cones.items()))
    settings = clarabel.DefaultSettings()
    for name, value in (_SETTINGS | dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), tolerance)).items():
        setattr(settings, name, value)
    cost = _COST_SCALE * program.cost[1:]
    no_squares = scipy.sparse.csc_matrix((len(cost), len(cost)))
    solver = clarabel.DefaultSolver(no_squares, cost, -rows[:, 1:], rows[:, 0].toarray().ravel(), cones, settings)
    solver.set_termination_callback(clock.is_up)
    found = solver.solve()
    parts = np.split(np.array(found.z) / _COST_SCALE, np.cumsum([each.shape[0] for each in embeddings.values()])[:-1])
    dual = {order: part @ each for (order, each), part in zip(embeddings.items(), parts, strict=True)}
    return np.append(1.0, found.x), dual, "Solved" in str(found.status)


@functools.cache
def _embedding(order: int) -> Forms:
    """From a block's rows to Clarabel's: a second-order cone, or the triangle of the real [[Re, −Im], [Im, Re]]."""
    if order <= 2:
        return scipy.sparse.csr_array(
            [[1, 0, 0, 1], [1, 0, 0, -1], [0, 2, 0, 0], [0, 0, 2, 0]] if order == 2 else [[1]]
        )
    column, row = np.tril_indices(2 * order)
    i, j, is_real = row % order, column % order, (row < order) == (column < order)
    first, second = np.minimum(i, j), np.maximum(i, j)
    weights = np.where(row == column, 1.0, math.sqrt(2)) * np.where(is_real, 1, np.sign(i - j))
    places = np.where(is_real, first * order + second, second * order + first)
    return scipy.sparse.csr_array((weights, (np.arange(len(row)), places)), shape=(len(row), order**2))
