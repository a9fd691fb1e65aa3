"""Compiles the kernels of a module for this processor, unless an earlier process has."""

import contextlib
import ctypes
import hashlib
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from ipxframe.core.compiled import emitting, kinds, translation
from ipxframe.core.compiled.cache import Cache
from ipxframe.core.compiled.sources import Unit, source_of

_C_TYPES: dict[str, Any] = {"bool": ctypes.c_bool, "int": ctypes.c_int64, "float": ctypes.c_double, "None": None}
# The compiler is imported and read at once, as a kernel is, so that an upgrade cannot mix two of them.
_COMPILER = [*map(source_of, (vars(emitting), vars(kinds), vars(translation), globals()))]
_LOCK = threading.Lock()
# An engine owns the memory of its code, so each one is kept.
_ENGINES: dict[object, Any] = {}


class NoMachineCode(Exception):
    """Its argument says why."""


def native(function: Callable[..., Any], source: bytes | None, *, is_checked: bool) -> Callable[..., Any]:
    """If it `is_checked`, an index outside its array, or a whole number that Python would treat otherwise, raises."""
    if source is None:
        raise NoMachineCode(f"{function.__module__} has no source file")
    unit = Unit.around(function)
    key = source, unit.identity(), is_checked
    with _LOCK:
        if key not in _ENGINES:
            _ENGINES[key] = _engine(unit, source, function.__globals__["__file__"], is_checked)
        address = _ENGINES[key].get_function_address(f"kernel_{function.__name__}")
    *given, returned = function.__annotations__.values()
    types = [_C_TYPES.get(kind, ctypes.py_object) for kind in given]
    code = ctypes.CFUNCTYPE(_C_TYPES[returned], *types, *[ctypes.c_void_p] * is_checked)(address)
    arrays, Report = [*(kind in kinds.ARRAYS for kind in given)], ctypes.c_int64 * (1 + len(given))

    def checked(*arguments: Any) -> Any:
        report = Report(0, *(is_array and np.size(each) for is_array, each in zip(arrays, arguments, strict=True)))
        result = code(*arguments, report)
        if report[0]:
            raise IndexError(f"{unit.module}, line {report[0]}: an index or a whole number is out of range")
        return result

    return checked if is_checked else code


def _engine(unit: Unit, source: bytes, file: str, is_checked: bool) -> Any:
    try:
        import llvmlite
        import llvmlite.binding as llvm

        llvm.check_jit_execution()
    except (ImportError, OSError, MemoryError) as error:
        raise NoMachineCode(f"machine code cannot run here ({str(error).split('. ')[0]})") from None
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    processor = {"cpu": llvm.get_host_cpu_name(), "features": ""}
    with contextlib.suppress(RuntimeError):
        processor["features"] = llvm.get_host_cpu_features().flatten()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(opt=2, jit=True, **processor)
    host = processor, machine.triple, llvmlite.__version__, object.__basicsize__
    texts = [hashlib.sha256(text or b"").digest() for text in (source, *_COMPILER)]
    key = hashlib.sha256(repr([texts, unit.identity(), is_checked, host]).encode()).digest()
    if (code := (cache := Cache(unit.module, file, key)).load()) is None:
        if not unit.is_from(source):
            raise NoMachineCode(f"{file} is not the code that was imported")
        code = _compiled(llvm, translation.translated(source, unit, is_checked), machine)
        cache.store(code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def _compiled(llvm: Any, text: str, machine: Any) -> bytes:
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.slp_vectorization, tuning.loop_unrolling = True, False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    return bytes(machine.emit_object(module))
