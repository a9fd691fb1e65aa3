"""Compiles the kernels of a module for this processor, and keeps the machine code for later processes."""

import contextlib
import hashlib
import os
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

_CHECK_BYTES = 32
_LOCK = threading.Lock()
# An engine owns the memory of its code, so each one is kept.
_ENGINES: dict[str, Any] = {}


def address(function: Callable[..., Any]) -> int:
    with _LOCK:
        if function.__module__ not in _ENGINES:
            _ENGINES[function.__module__] = _engine(function.__globals__)
        return int(_ENGINES[function.__module__].get_function_address(f"kernel_{function.__name__}"))


def _engine(names: dict[str, Any]) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    processor = {"cpu": llvm.get_host_cpu_name(), "features": ""}
    with contextlib.suppress(RuntimeError):
        processor["features"] = llvm.get_host_cpu_features().flatten()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(opt=2, jit=True, **processor)
    source = Path(names["__file__"])
    texts = [path.read_bytes() for path in (source, *sorted(Path(__file__).parent.glob("*.py")))]
    key = hashlib.sha256(repr([texts, processor, machine.triple, llvmlite.__version__, object.__basicsize__]).encode())
    paths = [folder / f"{names['__name__']}.{key.hexdigest()[:20]}.o" for folder in _cache_folders(source)]
    code = next(filter(None, map(_stored, paths)), None)
    if code is None:
        code = _compiled(texts[0], names, machine)
        any(_store(path, code) for path in paths)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def _compiled(source: bytes, names: dict[str, Any], machine: Any) -> bytes:
    from ipxframe.core.compiled.translation import translated

    module = llvm.parse_assembly(translated(source, names))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.slp_vectorization, tuning.loop_unrolling = True, False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    return bytes(machine.emit_object(module))


def _cache_folders(source: Path) -> list[Path]:
    """Beside Python's own bytecode, or else, as for an install that is read-only, in the user's cache."""
    own = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME") or os.path.expanduser(
        "~/.cache"
    )
    return [source.parent / "__pycache__", *[Path(own, "ipxframe")] * os.path.isabs(own)]


def _stored(path: Path) -> bytes | None:
    """A damaged file counts as none, since it would crash the process."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    return content[_CHECK_BYTES:] if hashlib.sha256(content[_CHECK_BYTES:]).digest() == content[:_CHECK_BYTES] else None


def _store(path: Path, code: bytes) -> bool:
    temporary = path.with_suffix(f".{os.getpid()}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(hashlib.sha256(code).digest() + code)
        temporary.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            temporary.unlink()
        return False
    return True
