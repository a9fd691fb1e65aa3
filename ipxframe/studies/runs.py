"""The rows of a comparison."""

from typing import NamedTuple


class Run(NamedTuple):
    """One case under one solver. `status` is the answer's, or "error" where the solve raised or its worker died."""

    case: str
    preset: str
    barrier: str
    penalty: str
    inertia: str
    step: str
    search: str
    status: str
    losses_mw: float | None = None
    relaxed_losses_mw: float | None = None
    moves: int | None = None
    iterations: int | None = None
    solve_seconds: float | None = None
    message: str = ""

    @property
    def solved(self) -> bool:
        return self.status == "solved"


class ModelRun(NamedTuple):
    """One general problem under one solver. The objectives are in the model's `sense`, minimise or maximise."""

    case: str
    preset: str
    barrier: str
    penalty: str
    inertia: str
    step: str
    search: str
    status: str
    objective: float | None = None
    relaxed_objective: float | None = None
    sense: str = "minimise"
    exhausted: bool | None = None
    iterations: int | None = None
    solve_seconds: float | None = None
    message: str = ""

    @property
    def solved(self) -> bool:
        return self.status == "solved"
