"""Turning circuits into machine code, keeping it on disk, and calling it from kernels."""

import hashlib
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba import types

from lattice_kernels.compiling import CACHE_FOLDER, compiler_lock, seal, target, target_machine, unseal
from lattice_kernels.lanes.circuits.attempts import emit_attempts
from lattice_kernels.lanes.circuits.counting import emit_count, emit_unslice
from lattice_kernels.lanes.circuits.drawing import emit_draw
from lattice_kernels.lanes.circuits.structure import Structure
from lattice_kernels.lanes.layout import Targeting
from lattice_kernels.vectors import Emitter, operation

_I64 = ir.IntType(64)
_engines: list[Any] = []  # they own the code


@operation(types.int64)
def run_circuit(e: Emitter, code: Any, addresses: Any, a: Any, b: Any) -> Any:
    """Call the circuit at the address `code`, with an `AddressTable` and two integers."""
    circuit = e.builder.inttoptr(code, ir.FunctionType(_I64, [_I64] * 3).as_pointer())
    table = e.builder.ptrtoint(addresses, _I64)
    return e.builder.call(circuit, [table, e.integer(2, types.int64), e.integer(3, types.int64)])


@cache
def attempt_code(structure: Structure) -> tuple[int, ...]:
    """The addresses of the circuit that draws attempts, and of those that make them with each `Targeting`."""
    kinds = [kind if structure.harvests else Targeting.FIRST_SITE for kind in Targeting]

    def emit(module: Any) -> None:
        emit_draw(module, structure)
        for kind in dict.fromkeys(kinds):
            emit_attempts(module, structure, kind)

    return _link(("draw", *(kind.name for kind in kinds)), structure, emit)


@cache
def count_code(species: int, in_runs: bool) -> int:
    """The address of the circuit that counts so many species."""
    return _link(("count",), (species, in_runs), partial(emit_count, species=species, in_runs=in_runs))[0]


@cache
def unslice_code() -> int:
    return _link(("unslice",), None, emit_unslice)[0]


def _link(names: tuple[str, ...], key: object, emit: Callable[[Any], None]) -> tuple[int, ...]:
    with compiler_lock:  # LLVM is not safe in threads
        (triple, cpu, features), machine = target(), target_machine()
        path = Path(CACHE_FOLDER, hashlib.sha256(repr((names, key, triple, cpu, features)).encode()).hexdigest() + ".o")
        try:
            code = unseal(path.read_bytes())
        except OSError:
            module = ir.Module()
            emit(module)
            parsed = llvm.parse_assembly(str(module))
            parsed.triple, parsed.data_layout = triple, str(machine.target_data)
            _write(path, code := machine.emit_object(parsed))
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _engines.append(engine)
        return tuple(map(engine.get_function_address, names))


def _write(path: Path, code: bytes) -> None:
    with suppress(OSError):  # then each process compiles it
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(seal(code))
        Path(file.name).replace(path)
