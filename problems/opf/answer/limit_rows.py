"""The rows that name a limit. They are stored as those of `rows.py` are."""

from typing import NamedTuple

# The limits that every case has: their titles, their units, and what they are on. A stored row holds only the kind.
USUAL_LIMITS = {
    "vmin": ("lowest voltage", "pu", "bus"),
    "vmax": ("highest voltage", "pu", "bus"),
    "qmin": ("least reactive output", "MVAr", "bus"),
    "qmax": ("most reactive output", "MVAr", "bus"),
    "p_balance": ("active power lacking", "MW", "bus"),
    "q_balance": ("reactive power lacking", "MVAr", "bus"),
    "rating": ("rating", "MVA", "branch"),
}
# The name of the operating state at the end of a load margin.
STRESSED = "the stressed state"


class Limit(NamedTuple):
    """A limit and the value that meets or breaks it.

    `kind` is "vmin" or "vmax" (pu), "qmin" or "qmax" (MVAr, all generators of the bus), "q_balance" or "p_balance"
    (the MVAr or MW that the bus lacks; the limit is 0), or "rating" (MVA; at 1 pu where the file rates the current).
    `element` is the branch for a rating, and otherwise the bus. One that binds may have a price: the MW saved by
    easing it, for one of its unit.
    """

    kind: str
    element: int
    value: float
    limit: float
    price_mw_per_unit: float | None = None

    @property
    def excess(self) -> float:
        return abs(self.value - self.limit)

    @property
    def title(self) -> str:
        return USUAL_LIMITS[self.kind][0]

    @property
    def unit(self) -> str:
        return USUAL_LIMITS[self.kind][1]

    @property
    def on(self) -> str:
        return USUAL_LIMITS[self.kind][2]

    @property
    def place(self) -> str:
        return f"{self.on} {self.element}"

    def at(self, place: str) -> str:
        """In words, with this name for its element."""
        if self.kind in ("p_balance", "q_balance"):
            unit = "MW" if self.kind == "p_balance" else "MVAr"
            return f"{place} {'lacks' if self.value > 0 else 'has to be rid of'} {self.excess:.4g} {unit}"
        if self.kind == "rating":
            return f"{place} carries {self.value:.2f} MVA, {self.excess:.3g} over its {self.limit:g}"
        side = f"{self.excess:.3g} {'below' if self.kind.endswith('min') else 'above'} {self.kind} {self.limit:g}"
        if self.kind in ("vmin", "vmax"):
            return f"{place} is at {self.value:.4f} pu, {side}"
        return f"the generators at {place} give {self.value:.2f} MVAr, {side}"

    def __str__(self) -> str:
        return self.at(self.place)


class PartLimit(NamedTuple):
    """A limit that a part adds, or one in a further operating `state`. It has the fields of a `Limit` too.

    `kind` is its name, and `side` is "lower", "upper" or "equal". It is `on` a bus, a branch or a generator, or else
    its elements count from 1.
    """

    kind: str
    element: int
    value: float
    limit: float
    side: str
    unit: str
    on: str
    state: str
    price_mw_per_unit: float | None = None

    @property
    def excess(self) -> float:
        return abs(self.value - self.limit)

    @property
    def title(self) -> str:
        name = USUAL_LIMITS[self.kind][0] if self.kind in USUAL_LIMITS else self.kind
        side = "" if self.kind in USUAL_LIMITS or self.side == "equal" else f", {self.side} limit"
        return name + side + (self.state and f", in {self.state}")

    @property
    def place(self) -> str:
        """Empty for a limit that stands alone."""
        return f"{self.on or 'number'} {self.element}" if self.on or self.element > 1 else ""

    def __str__(self) -> str:
        return self.at(self.place)

    def at(self, place: str) -> str:
        """In words, with this name for its element."""
        where, unit = place and f" at {place}", self.unit and f" {self.unit}"
        side = "above" if self.value > self.limit else "below"
        return f"{self.title}{where}: {self.value:.6g}{unit} is {self.excess:.3g} {side} {self.limit:g}"


AnyLimit = Limit | PartLimit
