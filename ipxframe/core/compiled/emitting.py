"""The instructions of one LLVM function, and the arithmetic of Python's numbers in them."""

from __future__ import annotations

import ast
import itertools
import struct
from typing import NamedTuple

from ipxframe.core.compiled.kinds import ARRAYS, BOOL, FLOAT, INT, LANES, ROW

# The instruction for whole numbers and that for floats. Division and remainder are only for what is not negative.
_ARITHMETIC: dict[type, tuple[str, str]] = {
    ast.Add: ("add nsw", "fadd"),
    ast.Sub: ("sub nsw", "fsub"),
    ast.Mult: ("mul nsw", "fmul"),
    ast.Div: ("", "fdiv"),
    ast.FloorDiv: ("sdiv", ""),
    ast.Mod: ("srem", ""),
    ast.BitXor: ("xor", ""),
}
_COMPARISONS: dict[type, tuple[str, str]] = {
    ast.Lt: ("slt", "olt"),
    ast.LtE: ("sle", "ole"),
    ast.Gt: ("sgt", "ogt"),
    ast.GtE: ("sge", "oge"),
    ast.Eq: ("eq", "oeq"),
    ast.NotEq: ("ne", "une"),
}
_RANKS = [BOOL, INT, FLOAT, ROW]
# An array is its first address and its length; and, for the checks alone, the count of entries in all its dimensions.
ARRAY = "{ptr, i64, i64}"


class Value(NamedTuple):
    """`kind` is an LLVM type, or the name of a kind of array."""

    kind: str
    name: str

    def __str__(self) -> str:
        return f"{type_of(self.kind)} {self.name}"


REPORT = Value("ptr", "%report")


def type_of(kind: str) -> str:
    return ARRAY if kind in ARRAYS else kind


def constant(number: float) -> Value:
    if isinstance(number, float):
        return Value(FLOAT, f"0x{struct.pack('>d', number).hex()}")
    return Value(BOOL if isinstance(number, bool) else INT, str(int(number)))


class Emitter:
    """In a function that `is_checked`, the first fault puts its `line` at the address `REPORT`, and all return."""

    def __init__(self, returned: str, is_checked: bool) -> None:
        self.returned, self.is_checked, self.line = returned, is_checked, 0
        self.slots: list[str] = []
        self.lines: list[str] = []
        self._count = 0

    def label(self) -> str:
        self._count += 1
        return f"n{self._count}"

    def emit(self, kind: str, instruction: str) -> Value:
        self.lines.append(f"%{(name := self.label())} = {instruction}")
        return Value(kind, f"%{name}")

    def leave(self, instruction: str, next_block: str | None = None) -> None:
        """Ends a block, and begins the next."""
        self.lines += [instruction, f"{next_block or self.label()}:"]

    def require(self, *ascending: Value) -> None:
        """Checks that none of these whole numbers is less than the one before."""
        for a, b in itertools.pairwise(ascending if self.is_checked else ()):
            self.return_unless(self.compared(ast.LtE(), a, b), constant(self.line))

    def return_unless(self, is_sound: Value, line: Value) -> None:
        fault, after = self.label(), self.label()
        self.leave(f"br {is_sound}, label %{after}, label %{fault}", fault)
        self.store(Value(INT, REPORT.name), line)
        self.leave(f"ret {self.returned}{' zeroinitializer' * (self.returned != 'void')}", after)

    def slot(self, kind: str) -> Value:
        """Memory for a variable, which the optimiser turns into a register."""
        self.slots.append(f"%{(name := self.label())} = alloca {type_of(kind)}")
        return Value(kind, f"%{name}")

    def store(self, slot: Value, value: Value) -> None:
        self.lines.append(f"store {self.widened(value, slot.kind)}, ptr {slot.name}")

    def load(self, slot: Value) -> Value:
        return self.emit(slot.kind, f"load {type_of(slot.kind)}, ptr {slot.name}")

    def widened(self, value: Value, kind: str) -> Value:
        """From a truth to a whole number, to a float, to a row; never back."""
        while value.kind != kind:
            if value.kind == BOOL:
                value = self.emit(INT, f"zext {value} to i64")
            elif value.kind == INT:
                value = self.emit(FLOAT, f"sitofp {value} to double")
            elif value.kind == FLOAT and kind == ROW:
                first = self.emit(ROW, f"insertelement {ROW} poison, {value}, i32 0")
                value = self.emit(ROW, f"shufflevector {first}, {ROW} poison, <{LANES} x i32> zeroinitializer")
            else:
                raise TypeError(f"a {value.kind} stands where a {kind} is needed")
        return value

    def alike(self, a: Value, b: Value, least: str = INT) -> tuple[Value, Value]:
        kind = max(a.kind, b.kind, least, key=_RANKS.index)
        return self.widened(a, kind), self.widened(b, kind)

    def arithmetic(self, operator: ast.operator, a: Value, b: Value) -> Value:
        instructions = _ARITHMETIC[type(operator)]
        if isinstance(operator, ast.Div | ast.FloorDiv | ast.Mod) and a.kind == b.kind == INT:
            self.require(constant(1), b)
            self.require(constant(0), *[a] * (not isinstance(operator, ast.Div)))
        a, b = self.alike(a, b, INT if instructions[0] else FLOAT)
        return self.emit(a.kind, f"{instructions[a.kind != INT]} {a}, {b.name}")

    def compared(self, operator: ast.cmpop, a: Value, b: Value) -> Value:
        (a, b), (whole, real) = self.alike(a, b), _COMPARISONS[type(operator)]
        return self.emit(BOOL, f"{f'icmp {whole}' if a.kind == INT else f'fcmp {real}'} {a}, {b.name}")

    def chosen(self, operator: ast.cmpop, first: Value, second: Value) -> Value:
        """As Python's `min` and `max`: the first, unless the second compares so with it."""
        first, second = self.alike(first, second)
        return self.emit(first.kind, f"select {self.compared(operator, second, first)}, {second}, {first}")

    def length(self, array: Value) -> Value:
        return self.emit(INT, f"extractvalue {array}, 1")

    def size(self, array: Value) -> Value:
        return self.emit(INT, f"extractvalue {array}, 2")

    def place(self, array: Value, index: Value, *, is_entry: bool = True) -> Value:
        if index.kind != INT:
            raise TypeError(f"a {index.kind} is no index")
        self.require(constant(0), index, self.arithmetic(ast.Sub(), self.size(array), constant(is_entry)))
        first = self.emit("ptr", f"extractvalue {array}, 0")
        return self.emit("ptr", f"getelementptr inbounds {ARRAYS[array.kind].stored}, {first}, {index}")

    def array(self, kind: str, first: Value, length: Value, size: Value) -> Value:
        array = Value(kind, "poison")
        for place, field in enumerate((first, length, size)[: 2 + self.is_checked]):
            array = self.emit(kind, f"insertvalue {array}, {field}, {place}")
        return array

    def part(self, array: Value, start: Value, end: Value | None) -> Value:
        first, ends = self.place(array, start, is_entry=False), (end or self.length(array), end or self.size(array))
        self.require(start, ends[1], self.size(array))
        return self.array(array.kind, first, *(self.arithmetic(ast.Sub(), each, start) for each in ends))

    def entry(self, array: Value, index: Value) -> Value:
        dtype, stored, held = ARRAYS[array.kind]
        value = self.emit(stored, f"load {stored}, {self.place(array, index)}, align {dtype.itemsize}")
        return value if stored == held else self.emit(held, f"{'trunc' if held == BOOL else 'zext'} {value} to {held}")

    def set_entry(self, array: Value, index: Value, value: Value) -> None:
        dtype, stored, held = ARRAYS[array.kind]
        value = self.widened(value, held)
        if stored != held:
            self.require(constant(0), value, constant(256**dtype.itemsize - 1))
            value = self.emit(stored, f"{'zext' if held == BOOL else 'trunc'} {value} to {stored}")
        self.lines.append(f"store {value}, {self.place(array, index)}, align {dtype.itemsize}")
