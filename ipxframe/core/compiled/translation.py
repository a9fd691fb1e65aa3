"""From the source of a module's kernels to LLVM's language. Whatever it does not know is an error."""

from __future__ import annotations

import ast
from collections.abc import Callable
from functools import reduce
from typing import Any

from ipxframe.core.compiled.emitting import REPORT, Emitter, Value, constant
from ipxframe.core.compiled.kinds import ARRAYS, BOOL, FLOAT, INT, SCALARS
from ipxframe.core.compiled.sources import Unit

# A NumPy array's object holds, after Python's own header, the address of its data, its rank and that of its shape.
_DATA, _SHAPE = object.__basicsize__, object.__basicsize__ + 16
_DECLARED = "declare double @llvm.fabs.f64(double)\ndeclare double @llvm.sqrt.f64(double)"
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt"}


def translated(source: bytes, unit: Unit, is_checked: bool) -> str:
    """If it `is_checked`, each function takes one more address: of a fault's line, and of each argument's size."""
    functions = {node.name: node for node in ast.parse(source).body if isinstance(node, ast.FunctionDef)}
    module = _Module(functions, unit, is_checked)
    for name in unit.kernels:
        module.export(functions[name])
    return "\n".join([_DECLARED, *module.texts.values()])


class _Module:
    def __init__(self, functions: dict[str, ast.FunctionDef], unit: Unit, is_checked: bool) -> None:
        self.functions, self.unit, self.is_checked, self.texts = functions, unit, is_checked, dict[str, str]()

    def call(self, out: Emitter, function: ast.FunctionDef, arguments: list[Value]) -> Value:
        """A function is translated once for each kind of array that it is given."""
        stated = [SCALARS.get(_annotation(each.annotation)) for each in function.args.args]
        arguments = [out.widened(value, kind) if kind else value for value, kind in zip(arguments, stated, strict=True)]
        name = ".".join([function.name, *(value.kind for value in arguments if value.kind in ARRAYS)])
        returned = SCALARS[_annotation(function.returns)]
        if name not in self.texts:
            self.texts[name], body = "", _Body(self, returned)
            given = [Value(value.kind, f"%given{k}") for k, value in enumerate(arguments)]
            for parameter, value in zip(function.args.args, given, strict=True):
                body.assign(ast.Name(parameter.arg), value)
            body.run(function.body)
            self._define(
                f"internal {returned} @{name}", given, body, "ret void" if returned == "void" else "unreachable"
            )
        instruction = f"call {returned} @{name}({self._listed(arguments)})"
        if returned == "void":
            out.lines.append(instruction)
        result = Value(returned, "") if returned == "void" else out.emit(returned, instruction)
        if self.is_checked:
            line = out.load(Value(INT, REPORT.name))
            out.return_unless(out.compared(ast.Eq(), line, constant(0)), line)
        return result

    def export(self, function: ast.FunctionDef) -> None:
        """The entry that takes NumPy's objects. The length of an array of several dimensions is its first."""
        out = Emitter(SCALARS[_annotation(function.returns)], self.is_checked)
        kinds = [_annotation(each.annotation) for each in function.args.args]
        given = [Value(SCALARS.get(kind, "ptr"), f"%given{k}") for k, kind in enumerate(kinds)]

        def field(kind: str, record: Value, offset: int) -> Value:
            return out.load(out.emit(kind, f"getelementptr i8, {record}, i64 {offset}"))

        def array(k: int) -> Value:
            length = field(INT, field("ptr", given[k], _SHAPE), 0)
            size = field(INT, REPORT, 8 * (k + 1)) if self.is_checked and kinds[k] != "Lanes" else length
            return out.array(kinds[k], field("ptr", given[k], _DATA), length, size)

        result = self.call(out, function, [array(k) if kind in ARRAYS else given[k] for k, kind in enumerate(kinds)])
        self._define(
            f"{'zeroext ' * (result.kind == BOOL)}{result.kind} @kernel_{function.name}", given, out, f"ret {result}"
        )

    def _define(self, head: str, given: list[Value], out: Emitter, end: str) -> None:
        self.texts[head.partition("@")[2]] = "\n".join(
            [f"define {head}({self._listed(given)}) nounwind {{", *out.slots, *out.lines, end, "}"]
        )

    def _listed(self, values: list[Value]) -> str:
        return ", ".join(map(str, values + [REPORT] * self.is_checked))


def _annotation(node: ast.expr | None) -> str:
    return ast.unparse(node) if node else ""


class _Body(Emitter):
    """A variable keeps the kind of its first value."""

    def __init__(self, module: _Module, returned: str) -> None:
        super().__init__(returned, module.is_checked)
        self._module = module
        self._variables: dict[str, Value] = {}
        self._loops: list[tuple[str, str]] = []

    def run(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            self.line = statement.lineno
            try:
                self._statement(statement)
            except (TypeError, KeyError, ValueError) as error:
                raise SyntaxError(f"{self._module.unit.module}, line {statement.lineno}: {error}") from error

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)):
                for target, value in zip(targets, [*map(self._value, values)], strict=True):
                    self.assign(target, value)
            case ast.Assign(targets, given):
                value = self._value(given)
                for target in targets:
                    self.assign(target, value)
            case ast.AugAssign(target, operator, given):
                self.assign(target, self.arithmetic(operator, self._value(target), self._value(given)))
            case ast.If(test, body, otherwise):
                self._either(test, lambda: self.run(body), lambda: self.run(otherwise))
            case ast.While(test, body, []):
                self._loop(lambda: self._truth(test), body, lambda: None)
            case ast.For(target, ast.Call(ast.Name("range"), arguments), body, []):
                self._count_through(target, arguments, body)
            case ast.Return(result):
                self.leave(f"ret {self.widened(self._value(result), self.returned) if result else 'void'}")
            case ast.Continue() | ast.Break():
                self.leave(f"br label %{self._loops[-1][isinstance(node, ast.Break)]}")
            case ast.Expr(ast.Constant()):
                pass
            case ast.Expr(given):
                self._value(given)
            case _:
                raise TypeError(f"a kernel cannot hold {type(node).__name__}")

    def assign(self, target: ast.expr, value: Value) -> None:
        if isinstance(target, ast.Subscript):
            self.set_entry(self._value(target.value), self._value(target.slice), value)
        elif isinstance(target, ast.Name):
            if target.id not in self._variables:
                self._variables[target.id] = self.slot(value.kind)
            self.store(self._variables[target.id], value)
        else:
            raise TypeError("only a name or an entry can be assigned to")

    def _either(self, test: ast.expr, then: Any, otherwise: Any) -> None:
        first, second, after = self.label(), self.label(), self.label()
        self.leave(f"br {self._truth(test)}, label %{first}, label %{second}", first)
        then()
        self.leave(f"br label %{after}", second)
        otherwise()
        self.leave(f"br label %{after}", after)

    def _loop(self, goes_on: Any, body: list[ast.stmt], advance: Any, begin: Any = lambda: None) -> None:
        head, inside, tail, after = (self.label() for _ in range(4))
        self.leave(f"br label %{head}", head)
        self.leave(f"br {goes_on()}, label %{inside}, label %{after}", inside)
        begin()
        self._loops.append((tail, after))
        self.run(body)
        self._loops.pop()
        self.leave(f"br label %{tail}", tail)
        advance()
        self.leave(f"br label %{head}", after)

    def _count_through(self, target: ast.expr, arguments: list[ast.expr], body: list[ast.stmt]) -> None:
        start, end = [constant(0), *map(self._value, arguments[:2])][-2:]
        step, counter = ast.literal_eval(arguments[2]) if arguments[2:] else 1, self.slot(INT)
        self.store(counter, start)
        self._loop(
            lambda: self.compared(ast.Lt() if step > 0 else ast.Gt(), self.load(counter), end),
            body,
            lambda: self.store(counter, self.arithmetic(ast.Add(), self.load(counter), constant(step))),
            lambda: self.assign(target, self.load(counter)),
        )

    def _truth(self, node: ast.expr) -> Value:
        value = self._joined(node, self._truth) if isinstance(node, ast.BoolOp) else self._value(node)
        return value if value.kind == BOOL else self.compared(ast.NotEq(), value, constant(0))

    def _value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(int() | float() as number):
                return constant(number)
            case ast.Name(name):
                slot = self._variables.get(name)
                return self.load(slot) if slot else constant(self._module.unit.numbers[name])
            case ast.BinOp(left, operator, right):
                return self.arithmetic(operator, self._value(left), self._value(right))
            case ast.UnaryOp(ast.USub(), operand):
                return self.arithmetic(ast.Mult(), constant(-1), self._value(operand))
            case ast.UnaryOp(ast.Not(), operand):
                return self.emit(BOOL, f"xor {self._truth(operand)}, true")
            case ast.Compare(left, [comparison], [right]):
                return self.compared(comparison, self._value(left), self._value(right))
            case ast.Compare(left, [first, second], [middle, right]):
                return self._value(
                    ast.BoolOp(
                        ast.And(), [ast.Compare(left, [first], [middle]), ast.Compare(middle, [second], [right])]
                    )
                )
            case ast.BoolOp():
                return self._joined(node, self._value)
            case ast.IfExp(test, then, otherwise):
                return self._conditional(test, then, otherwise)
            case ast.Subscript(whole, ast.Slice(lower, upper, None)):
                array, start = self._value(whole), self._value(lower) if lower else constant(0)
                return self.part(array, start, self._value(upper) if upper else None)
            case ast.Subscript(whole, index):
                return self.entry(self._value(whole), self._value(index))
            case ast.Call(ast.Name(name), arguments, []):
                return self._called(name, [*map(self._value, arguments)])
        raise TypeError(f"a kernel cannot hold {ast.unparse(node)}")

    def _joined(self, node: ast.BoolOp, evaluate: Callable[[ast.expr], Value]) -> Value:
        """Outside a condition, Python's `and` and `or` give an operand, so there each must be a truth."""
        result, after = self.slot(BOOL), self.label()
        for operand in node.values:
            self.store(result, value := evaluate(operand))
            targets = (further := self.label(), after)[:: 1 if isinstance(node.op, ast.And) else -1]
            self.leave(f"br {value}, label %{targets[0]}, label %{targets[1]}", further)
        self.leave(f"br label %{after}", after)
        return self.load(result)

    def _conditional(self, test: ast.expr, then: ast.expr, otherwise: ast.expr) -> Value:
        """Its kind is that of the first side."""
        result: list[Value] = []

        def keep(side: ast.expr) -> None:
            value = self._value(side)
            result.append(result[0] if result else self.slot(value.kind))
            self.store(result[0], value)

        self._either(test, lambda: keep(then), lambda: keep(otherwise))
        return self.load(result[0])

    def _called(self, name: str, arguments: list[Value]) -> Value:
        if name in ("min", "max"):
            return reduce(lambda a, b: self.chosen(ast.Lt() if name == "min" else ast.Gt(), a, b), arguments)
        if name in _INTRINSICS:
            return self.emit(FLOAT, f"call double @llvm.{_INTRINSICS[name]}.f64({self.widened(arguments[0], FLOAT)})")
        if name == "len":
            return self.length(*arguments)
        if name in SCALARS:
            return self.widened(arguments[0], SCALARS[name])
        return self._module.call(self, self._module.functions[name], arguments)
