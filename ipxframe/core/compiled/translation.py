"""From the source of a module's kernels to LLVM's language. Whatever it does not know is an error."""

from __future__ import annotations

import ast
from functools import reduce
from typing import Any

from ipxframe.core.compiled.emitting import Emitter, Value, constant, type_of
from ipxframe.core.compiled.kinds import ARRAYS, BOOL, FLOAT, INT, SCALARS

# A NumPy array's object holds, after Python's own header, the address of its data, its rank and that of its shape.
_DATA, _SHAPE = object.__basicsize__, object.__basicsize__ + 16
_DECLARED = "declare double @llvm.fabs.f64(double)\ndeclare double @llvm.sqrt.f64(double)"
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt"}


def translated(source: bytes, names: dict[str, Any]) -> str:
    """`names` are the module's own, whose numbers become constants."""
    module = _Module({node.name: node for node in ast.parse(source).body if isinstance(node, ast.FunctionDef)}, names)
    for function in module.functions.values():
        if "kernel" in map(ast.unparse, function.decorator_list):
            module.export(function)
    return "\n".join([_DECLARED, *module.texts.values()])


class _Module:
    def __init__(self, functions: dict[str, ast.FunctionDef], names: dict[str, Any]) -> None:
        self.functions, self.names, self.texts = functions, names, dict[str, str]()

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
        instruction = f"call {returned} @{name}({', '.join(map(str, arguments))})"
        if returned != "void":
            return out.emit(returned, instruction)
        out.lines.append(instruction)
        return Value(returned, "")

    def export(self, function: ast.FunctionDef) -> None:
        """The entry that takes NumPy's objects. The length of an array of several dimensions is its first."""
        out, kinds = Emitter(), [_annotation(each.annotation) for each in function.args.args]
        given = [Value(SCALARS.get(kind, "ptr"), f"%given{k}") for k, kind in enumerate(kinds)]

        def field(array: Value, offset: int) -> Value:
            return out.load(out.emit("ptr", f"getelementptr i8, {array}, i64 {offset}"))

        arguments = [
            out.array(kind, field(value, _DATA), out.load(Value(INT, field(value, _SHAPE).name)))
            if kind in ARRAYS
            else value
            for kind, value in zip(kinds, given, strict=True)
        ]
        result = self.call(out, function, arguments)
        self._define(
            f"{'zeroext ' * (result.kind == BOOL)}{result.kind} @kernel_{function.name}", given, out, f"ret {result}"
        )

    def _define(self, head: str, given: list[Value], out: Emitter, end: str) -> None:
        parameters = ", ".join(f"{type_of(kind)} {name}" for kind, name in given)
        self.texts[head.partition("@")[2]] = "\n".join(
            [f"define {head}({parameters}) nounwind {{", *out.slots, *out.lines, end, "}"]
        )


def _annotation(node: ast.expr | None) -> str:
    return ast.unparse(node) if node else ""


class _Body(Emitter):
    """A variable keeps the kind of its first value."""

    def __init__(self, module: _Module, returned: str) -> None:
        super().__init__()
        self._module, self._returned = module, returned
        self._variables: dict[str, Value] = {}
        self._loops: list[tuple[str, str]] = []

    def run(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            try:
                self._statement(statement)
            except (TypeError, KeyError, ValueError) as error:
                raise SyntaxError(f"{self._module.names['__name__']}, line {statement.lineno}: {error}") from error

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
                self.leave(f"ret {self.widened(self._value(result), self._returned) if result else 'void'}")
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

    def _loop(self, goes_on: Any, body: list[ast.stmt], advance: Any) -> None:
        head, inside, tail, after = (self.label() for _ in range(4))
        self.leave(f"br label %{head}", head)
        self.leave(f"br {goes_on()}, label %{inside}, label %{after}", inside)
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

        def goes_on() -> Value:
            self.assign(target, self.load(counter))
            return self.compared(ast.Lt() if step > 0 else ast.Gt(), self.load(counter), end)

        self._loop(
            goes_on, body, lambda: self.store(counter, self.arithmetic(ast.Add(), self.load(counter), constant(step)))
        )

    def _truth(self, node: ast.expr) -> Value:
        value = self._value(node)
        return value if value.kind == BOOL else self.compared(ast.NotEq(), value, constant(0))

    def _value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(int() | float() as number):
                return constant(number)
            case ast.Name(name):
                return (
                    self.load(self._variables[name]) if name in self._variables else constant(self._module.names[name])
                )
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
            case ast.BoolOp(operator, [head, *rest]):
                others = ast.UnaryOp(
                    ast.Not(), ast.UnaryOp(ast.Not(), ast.BoolOp(operator, rest) if rest[1:] else rest[0])
                )
                return self._conditional(
                    head,
                    *((others, ast.Constant(False)) if isinstance(operator, ast.And) else (ast.Constant(True), others)),
                )
            case ast.IfExp(test, then, otherwise):
                return self._conditional(test, then, otherwise)
            case ast.Subscript(whole, ast.Slice(lower, upper, None)):
                array, start = self._value(whole), self._value(lower) if lower else constant(0)
                length = self.arithmetic(ast.Sub(), self._value(upper) if upper else self.length(array), start)
                return self.array(array.kind, self.place(array, start), length)
            case ast.Subscript(whole, index):
                return self.entry(self._value(whole), self._value(index))
            case ast.Call(ast.Name(name), arguments, []):
                return self._called(name, [*map(self._value, arguments)])
        raise TypeError(f"a kernel cannot hold {ast.unparse(node)}")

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
