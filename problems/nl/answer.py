"""The answer to an .nl model: as text, as JSON, and as the .sol file of Gay (1997), "Hooking Your Solver to AMPL"."""

from __future__ import annotations

import json
import math

import attrs

from ipxframe.core.result import Result, Status
from ipxframe.core.text import printable
from ipxframe.problems.nl.problem import NlProblem

FORMAT_VERSION = 1
# AMPL's `solve_result_num`. Its hundreds mean solved, solved with doubts, infeasible, unbounded, limit and failure.
_CODES = {
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.ITERATION_LIMIT: 410,
    Status.TIME_LIMIT: 411,
    Status.INTERRUPTED: 412,
    Status.NUMERICAL_FAILURE: 500,
}
_SOLVED, _NOT_EXHAUSTED, _STOPPED_WITH_A_SETTING = 0, 100, 400


@attrs.frozen(eq=False)
class NlAnswer:
    """`was_searched` says that the model has discrete variables, and that they were not relaxed."""

    problem: NlProblem
    result: Result
    seconds: float
    was_searched: bool

    @property
    def objective(self) -> float:
        """In the file's sense."""
        return self.problem.sense * self.result.objective + 0.0

    @property
    def relaxed_objective(self) -> float | None:
        relaxed = self.result.relaxed_objective
        return None if relaxed is None else self.problem.sense * relaxed + 0.0

    def __str__(self) -> str:
        problem, result = self.problem, self.result
        discrete, rows = len(problem.variables.discrete), problem.header.constraints
        sizes = f"{len(result.x)} variables, {discrete} discrete; {rows} constraints"
        lines = [f"{problem.name}: {result.status} ({sizes})", result.message]
        if result.solved:
            relaxed = (
                f" (relaxed: {self.relaxed_objective:.10g})"
                if self.was_searched and self.relaxed_objective is not None
                else ""
            )
            lines.append(f"{'maximum' if problem.sense < 0 else 'minimum'} {self.objective:.10g}{relaxed}")
        lines.append(
            f"violation {result.residuals.feasibility:.1e}, {result.iterations} iterations, {self.seconds:.2f} s"
        )
        return printable("\n".join(lines))

    def json(self) -> str:
        """A number that is not finite is null."""
        result = self.result
        fields = {
            "format": "ipxframe model result",
            "format_version": FORMAT_VERSION,
            "model": self.problem.name,
            "status": result.status.value,
            "message": result.message,
            "objective": _finite(self.objective),
            "relaxed_objective": _finite(self.relaxed_objective),
            "sense": "maximise" if self.problem.sense < 0 else "minimise",
            "exhausted": result.exhausted,
            "stopped": result.stopped,
            "violation": _finite(result.residuals.feasibility),
            "iterations": result.iterations,
            "solve_seconds": round(self.seconds, 4),
            "x": [*map(_finite, result.x.tolist())],
            "duals": [*map(_finite, self.problem.duals(result).tolist())] if result.solved else None,
        }
        return json.dumps(fields, indent=1) + "\n"

    def banner(self, solver: str) -> str:
        value = f"; objective {self.objective:.15g}" * self.result.solved
        return f"{solver}: {self.result.status}{value}\n{self.result.message}"

    def sol(self, solver: str) -> str:
        """Always as text, which AMPL reads whatever it wrote. Duals come only with a solution."""
        header, result = self.problem.header, self.result
        duals = self.problem.duals(result).tolist() if result.solved else []
        values = result.x.tolist() if all(map(math.isfinite, result.x)) else []
        count = int(header.options[0]) if header.options and header.options[0].isdecimal() else 0
        options, tolerance = header.options[1 : 1 + count], header.options[1 + count : 2 + count]
        # A second option of 3 comes with a tolerance, which follows the sizes and counts as two options.
        tolerance = tolerance if options[1:2] == ("3",) else ()
        sizes = header.constraints, len(duals), header.variables, len(values)
        lines = self.banner(solver), "", "Options", len(options) + 2 * len(tolerance), *options, *sizes, *tolerance
        return "\n".join(map(str, (*lines, *duals, *values, f"objno 0 {self._code()}", "")))

    def _code(self) -> int:
        result = self.result
        if not result.solved:
            return _CODES[result.status]
        if result.stopped:
            return _STOPPED_WITH_A_SETTING
        return _NOT_EXHAUSTED if self.was_searched and not result.exhausted else _SOLVED


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
