"""Drawn kernels on drawn inputs: the machine code, with and without its checks, does what the plain Python does."""

import importlib.util
import random

import numpy as np
import pytest

from ipxframe.core.compiled import LANES
from ipxframe.core.compiled.interpreting import interpreted
from ipxframe.core.compiled.loading import native

HEAD = """from __future__ import annotations
from math import inf, sqrt
from ipxframe.core.compiled import kernel
STEP, HALF = 3, 0.5
"""
PARAMETERS = "v: Vector, n: Indices, p: Places, m: Mask, w: Lanes, i: int, x: float, b: bool"
SIZE, KERNELS = 7, 12
COMPARISONS = "<", "<=", ">", ">=", "==", "!="


class Writer:
    """Whole numbers stay small, and indices within their arrays."""

    def __init__(self, seed):
        self.pick, self.loops = random.Random(seed).choice, 0

    def filled(self, forms, depth):
        """Each capital stands for an expression of its kind."""
        kinds = {"I": self.whole, "F": self.real, "B": self.truth, "K": self.index, "R": self.row}
        form = self.pick(forms).replace("<>", self.pick(COMPARISONS))
        return "".join(kinds[letter](depth - 1) if letter in kinds else letter for letter in form)

    def expression(self, depth, leaves, forms):
        return self.pick(leaves) if depth <= 0 or self.pick("aaab") == "b" else f"({self.filled(forms, depth)})"

    def index(self, depth):
        return f"max({self.whole(depth)}, 0) % {SIZE}" if depth > 0 else self.pick(["0", "3", "p[1] % 7", "len(v) - 1"])

    def whole(self, depth):
        forms = "I + I", "I - I", "I * I", "-I", "n[K]", "p[K]", "p[K] - p[K]", "min(I, I)", "max(I, I, I)", "I ^ I"
        more = "I if B else I", "B + B", "B - B", "max(I, 0) // 2", "len(v[K:])", "len(n[1 : 1 + K])", "int(B)"
        return self.expression(depth, ["i", "j", "0", "2", "-5", "STEP"], forms + more)

    def real(self, depth):
        forms = "F + F", "F - F", "F * F", "F / F", "I / F", "F / I", "I / 4", "-F", "abs(F)", "sqrt(F)", "v[K]"
        more = "min(F, F)", "max(F, F)", "F if B else F", "float(I)", "F * B", "v[2:][1]", "_inverse(v[K:], F)"
        return self.expression(depth, ["x", "y", "0.0", "1.5", "inf", "HALF"], forms + more)

    def truth(self, depth):
        forms = "F <> F", "I <> I", "I <> F", "F <> F < F", "not B", "not F", "B and B", "B or B or B", "m[K]"
        return self.expression(depth, ["b", "c", "True", "False"], (*forms, "not (I and F)"))

    def row(self, depth):
        return self.expression(depth, ["u", "w[1]"], ("R + R", "R - F", "F * R", "R / F", "w[K]", "-R"))

    def block(self, depth, in_loop=False):
        return [f"    {line}" for _ in range(3) for line in self.statement(depth, in_loop)]

    def statement(self, depth, in_loop):
        kind = self.pick(["if", "for", "while"] * (depth > 0) + ["plain"] * 3 + ["leave"])
        if kind == "if":
            head = self.filled(["if B:", "if I:", "if F or I:"], 3)
            return [head, *self.block(depth - 1, in_loop), "else:", *self.block(depth - 1, in_loop)]
        if kind == "for":
            counts = "K", "K, K", "K, -1, -1", "1, K, 2", "K, 0, -2"
            return [f"for j in range({self.filled(counts, 2)}):", *self.block(depth - 1, True)]
        if kind == "while":
            self.loops += 1
            name = f"left{self.loops}"
            return [
                f"{name} = 3",
                f"while {name} and {self.truth(1)}:",
                f"    {name} -= 1",
                *self.block(depth - 1, True),
            ]
        if kind == "leave":
            return [f"if {self.truth(2)}:", f"    {self.pick(['break', 'continue']) if in_loop else 'x = -x'}"]
        numbers = "y = F", "x += F", "y /= F", "x, y = y, F", "x, y = 0.0, 2.0", "i = max(min(I, 9), -9)", "c = b = B"
        entries = "v[K] = F", "v[K] -= F", "v[K] = I", "n[K] = max(min(I, 9), -9)", "p[K] = K", "m[K] = B"
        rows = "u = R", "u -= R", "w[K] = R", "w[K] *= F", "w[0], w[1] = w[1], w[0]", "t = u; u += R; w[2] = t"
        return [self.filled((*numbers, *entries, *rows, "v[0], v[1] = v[1], v[0]", "_shift(n[K:], B)"), 3)]

    def module(self):
        lines = [HEAD, "def _inverse(v: Vector, x: float) -> float:\n    return v[0] / x"]
        lines.append("def _shift(n: Indices, b: bool) -> None:\n    if b:\n        return\n    n[0] = -n[0]")
        for k in range(KERNELS):
            lines += [f"@kernel\ndef drawn{k}({PARAMETERS}) -> float:", "    j, y, c, u = 1, 0.25, False, w[0]"]
            lines += [*self.block(2), "    n[0], n[1], m[0], v[0], w[0] = i, j, b and c, y, u", "    return x"]
        return "\n".join(lines) + "\n"


def imported(folder, source):
    (folder / "drawn.py").write_text(source)
    spec = importlib.util.spec_from_file_location("drawn", folder / "drawn.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def inputs(seed):
    draw = np.random.default_rng(seed)
    odd = [0.0, -0.0, np.inf, np.nan, 1e308, 5e-324]
    v = np.where(draw.random(SIZE) < 0.2, draw.choice(odd, SIZE), draw.normal(size=SIZE))
    arrays = v, draw.integers(-9, 9, SIZE), draw.integers(9, size=SIZE, dtype=np.uint32), draw.random(SIZE) < 0.5
    return *arrays, draw.normal(size=(SIZE, LANES)), draw.integers(-3, 4), draw.normal(), bool(draw.integers(2))


@pytest.mark.parametrize("seed", range(2))
def test_drawn_kernels_agree_to_the_last_bit(tmp_path, seed):
    module = imported(tmp_path, source := Writer(seed).module())
    for k in range(KERNELS):
        function = getattr(module, f"drawn{k}").__wrapped__
        ways = [native(function, source.encode(), is_checked=is_checked) for is_checked in (False, True)]
        for case in range(12):
            expected = interpreted(function)(*(after := inputs(case)))
            for way in ways:
                found = way(*(given := inputs(case)))
                np.testing.assert_equal([found, *given], [expected, *after], err_msg=f"drawn{k}, case {case}")


FAULTS = {
    "return v[i]": (2, 3),
    "return v[i - 1]": (1, 0),
    "v[i] = 1.0": (0, -1),
    "return _first(v[i:])": (2, 3),
    "return v[1:2][i]": (0, 1),
    "return len(v[:i])": (3, 4),
    "p[0] = i": (0, -1),
    "return 6 // i": (2, 0),
    "return i % 2": (3, -3),
}


def test_the_checks_name_the_line_of_a_fault_and_write_nothing(tmp_path):
    kernels = [
        f"@kernel\ndef faulty{k}(v: Vector, p: Places, i: int) -> float:\n    {body}\n    return 0.0\n"
        for k, body in enumerate(FAULTS)
    ]
    module = imported(
        tmp_path, source := "".join([HEAD, *kernels, "def _first(v: Vector) -> float:\n    return v[0]\n"])
    )
    for k, (body, (sound, faulty)) in enumerate(FAULTS.items()):
        call = native(getattr(module, f"faulty{k}").__wrapped__, source.encode(), is_checked=True)
        call(np.zeros(3), np.zeros(1, np.uint32), sound)
        line = len(source.splitlines()) if "_first" in body else source.splitlines().index(f"    {body}") + 1
        with pytest.raises(IndexError, match=f"drawn, line {line}:"):
            call((memory := np.zeros(5))[1:4], places := np.zeros(1, np.uint32), faulty)
        assert not (memory.any() or places.any())


def test_an_array_of_several_dimensions_is_flat_but_for_its_length(tmp_path):
    body = "@kernel\ndef last(v: Vector) -> float:\n    return v[5] + 10 * len(v)\n"
    function = imported(tmp_path, HEAD + body).last.__wrapped__
    ways = interpreted(function), *(native(function, (HEAD + body).encode(), is_checked=each) for each in (False, True))
    assert [way(np.arange(6.0).reshape(2, 3)) for way in ways] == [25.0] * 3


@pytest.mark.parametrize("body", ["return x or 2.0", "return x**2", "return int(x)", "return [x][0]"])
def test_what_the_translator_would_get_wrong_is_refused(tmp_path, body):
    module = imported(tmp_path, f"{HEAD}@kernel\ndef odd(x: float) -> float:\n    {body}\n")
    with pytest.raises(SyntaxError, match="drawn, line 7"):
        module.odd(1.0)
