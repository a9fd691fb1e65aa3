"""The `StepRule` interface, and the line along which it chooses."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import attrs

State = TypeVar("State")


@attrs.frozen(eq=False)
class Trial:
    """The point at `length` along `line`.

    `violation` is the 1-norm of the residuals of g = 0 and h + s = 0, and `merit` is the objective plus the barrier.
    Both are inf where the problem is not defined.
    """

    line: Line
    length: float
    violation: float
    merit: float


@attrs.frozen(eq=False)
class Step:
    """An accepted trial, and the length of the step in the inequalities' multipliers."""

    trial: Trial
    dual_length: float


class Line(ABC):
    """A search direction from the present iterate, as the Engine shows it to a step rule."""

    @property
    @abstractmethod
    def origin(self) -> Trial:
        """The present iterate, as a trial of length 0."""

    @property
    @abstractmethod
    def slope(self) -> float:
        """The derivative of the merit along the line."""

    @property
    @abstractmethod
    def mu(self) -> float:
        """The barrier parameter."""

    @property
    @abstractmethod
    def negligible(self) -> bool:
        """Whether the whole step is so short that rounding hides its effect on the merit."""

    @abstractmethod
    def longest(self, fraction: float) -> tuple[float, float]:
        """The primal and dual lengths, at most 1, that use up `fraction` (below 1) of the room to the boundary."""

    @abstractmethod
    def trial(self, length: float) -> Trial:
        """Evaluates the problem at this primal length."""

    @abstractmethod
    def corrected(self, trial: Trial) -> Line:
        """The second-order correction: a line that also makes up for the constraints' curvature seen at `trial`."""


class StepRule(ABC, Generic[State]):
    """Chooses the primal and dual step lengths. `State` is whatever it remembers, None if nothing."""

    @abstractmethod
    def start(self, violation: float) -> State:
        """The state at the start of a solve, whose first point has this violation."""

    @abstractmethod
    def choose(self, line: Line, state: State) -> tuple[Step | None, State]:
        """The step to take and the next state; no step makes the Engine restore feasibility instead.

        The trial is one that `line` or a correction of it gave, with a finite merit. Both lengths are positive and
        stay inside the boundary, as those of `longest` do. Near a regular solution they tend to 1.
        """

    def forget(self, state: State) -> State:
        """The state after the barrier has changed, which makes earlier merits incomparable."""
        return state
