"""How kernels are compiled, and where their machine code is kept.

Some of numba's private hooks make compiling quicker and its cache safer. All are reached from here, and each is
optional: where a later numba lacks one, kernels are compiled and cached in the plain way, with the same results.
"""

import hashlib
import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
import platformdirs

F = TypeVar("F", bound=Callable[..., Any])


def _private(name: str, default: Any = None) -> Any:
    """The object of that `name` inside numba, if this version has it."""
    try:
        return resolve_name(f"numba.core.{name}")
    except (ImportError, AttributeError):
        return default


def _private_options(**options: bool) -> dict[str, bool]:
    """Those of `options` that this version of numba takes."""
    return {name: value for name, value in options.items() if _private(f"cpu:CPUTargetOptions.{name}")}


IS_DISABLED = bool(numba.config.DISABLE_JIT)  # then kernels stay Python functions, and those with vectors cannot run
compiler_lock = _private("compiler_lock:global_compiler_lock", threading.RLock())  # LLVM is not safe in threads

_NEW_PASS_MANAGER = (20,)  # the version of LLVM from which llvmlite offers the passes that `_simplify` needs
_OPTIONS = {"nogil": True, "error_model": "numpy"}
_UNCOUNTED = _private_options(_nrt=False)  # no reference counts
_UNWRAPPED = _private_options(no_cpython_wrapper=True, no_cfunc_wrapper=True)  # no way in from Python


@cache
def target() -> tuple[str, str, str]:
    """The platform, CPU and features to compile for: this machine's, unless numba's settings name others."""
    config, features = numba.config, ""
    with suppress(RuntimeError):  # LLVM cannot tell on every platform
        found = llvm.get_host_cpu_features()
        found.update({name: False for name in found if name.startswith("avx") and not config.ENABLE_AVX})
        features = found.flatten()
    cpu = llvm.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME
    return llvm.get_process_triple(), cpu, features if config.CPU_FEATURES is None else config.CPU_FEATURES


def target_machine() -> Any:
    triple, cpu, features = target()
    return llvm.Target.from_triple(triple).create_target_machine(cpu, features, 3, jit=True)


def _cache_folder() -> str:
    """A folder for this exact source, compiler and CPU.

    numba notices a change only in the file that defines a kernel, not in the files that it calls into, and it does
    not tell checked code from unchecked. It does tell CPUs and its own versions apart, but numbers their files from 1,
    so two machines that start together on a shared folder could each be left with the other's code.
    """
    compiler = (numba.__version__, llvm.llvm_version_info, numba.config.BOUNDSCHECK)
    digest = hashlib.sha256(repr((compiler, target())).encode())
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    root = numba.config.CACHE_DIR or platformdirs.user_cache_dir("lattice-harvest")
    return str(Path(root, digest.hexdigest()[:16]))


CACHE_FOLDER = _cache_folder()


def kernel(function: F, **options: bool) -> F:
    """An entry point from Python, cached on disk if any folder can be written."""
    if IS_DISABLED:
        return function
    try:
        dispatcher = _cached_in(CACHE_FOLDER, function, options)
        try:
            _guard(dispatcher._cache)
        except AttributeError:  # numba's own files have no checksum, so they are kept apart
            dispatcher = _cached_in(str(Path(CACHE_FOLDER, "plain")), function, options)
    except RuntimeError:  # numba found nowhere to write
        dispatcher = numba.njit(**_OPTIONS, **options)(function)
    return cast(F, dispatcher)


def _cached_in(folder: str, function: Callable[..., Any], options: dict[str, bool]) -> Any:
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS, **options)(function)
    finally:
        numba.config.CACHE_DIR = users_folder
    if not Path(dispatcher.stats.cache_path).is_relative_to(folder):
        # numba would use a folder beside the source or in the home, where it tells neither sources nor CPUs apart.
        raise RuntimeError(f"{folder} cannot be written")
    return dispatcher


def hot_kernel(function: F) -> F:
    """A kernel that allocates nothing. Without reference counts it is quicker to compile and to call."""
    return kernel(function, **_UNCOUNTED)


def without_dispatch(called: F) -> F:
    """A kernel that was just `called`, for more arguments of exactly those types.

    numba would work out their types at every call, which takes longer than a short step does.
    """
    versions = list(getattr(called, "overloads", {}).values())
    return cast(F, getattr(versions[0], "entry_point", called)) if len(versions) == 1 else called


def seal(data: bytes) -> bytes:
    """`data` behind its checksum, since damaged machine code could do anything."""
    return hashlib.sha256(data).digest() + data


def unseal(sealed: bytes) -> bytes:
    data = sealed[hashlib.sha256().digest_size :]
    if seal(data) != sealed:
        raise OSError("cached machine code is damaged")
    return data


def _guard(cache: Any) -> None:
    """Make numba compile again where its cache is damaged, and go on where the cache cannot be written."""
    files, load, save = cache._cache_file, cache.load_overload, cache.save_overload
    load_data, save_data, dump, flush = files._load_data, files._save_data, files._dump, cache.flush

    def load_or_forget(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                flush()
            return None

    files._save_data = lambda name, data: save_data(name, seal(dump(data)))
    files._load_data = lambda name: pickle.loads(unseal(load_data(name)))
    cache.load_overload, cache.save_overload = load_or_forget, partial(_quietly, save)


def _quietly(action: Callable[..., object], *arguments: Any) -> None:
    with suppress(Exception):
        action(*arguments)


def hot(function: F) -> F:
    """A function that only kernels call. It allocates nothing, so it skips reference counts, which are slow."""
    return _internal(function)


def inline(function: F) -> F:
    """A hot function that is always merged into its caller."""
    return _internal(function, forceinline=True)


def _internal(function: F, **options: bool) -> F:
    dispatcher = numba.njit(**_pipeline(), **_OPTIONS, **_UNCOUNTED, **_UNWRAPPED, **options)(function)
    # numba would compile it anew for each constant argument, though LLVM folds those.
    if template := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda args, named: template(tuple(map(numba.types.unliteral, args)), named)
    return cast(F, dispatcher)


@cache
def _pipeline() -> dict[str, Any]:
    """The option by which numba stops short of machine code, if it can.

    It would optimise and compile a function on its own and again within each caller, though only a kernel's copy runs.
    """
    if not (compiler := _private("compiler:Compiler")) or len(_UNWRAPPED) < 2:
        return {}

    class ForCallersOnly(compiler):  # type: ignore[misc, valid-type]
        def __init__(self, *arguments: Any, **named: Any) -> None:
            super().__init__(*arguments, **named)
            with suppress(AttributeError):
                _skip_machine_code(self.state)

    return {"pipeline_class": ForCallersOnly}


def _skip_machine_code(state: Any) -> None:
    """Leaves the compiler's `state` as it was, unless every hook is there."""
    context = state.targetctx.subtarget()
    library = context.codegen().create_library("internal")
    hooks = ("_finalized", "_finalize_final_module", "_optimize_final_module")
    if hasattr(context, "get_executable") and all(hasattr(library, hook) for hook in hooks):
        context.get_executable = lambda *_: [].clear  # never called, but numba wants a distinct built-in as a key
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        library._optimize_final_module = lambda: None
        if llvm.llvm_version_info >= _NEW_PASS_MANAGER:
            library._optimize_functions = _simplify
        state.targetctx, state.library = context, library


def _simplify(module: Any) -> None:
    """Only shrink the functions of a `module`, since the kernel that takes them in is optimised in full."""
    machine = target_machine()
    module.data_layout = str(machine.target_data)
    for function in module.functions:
        if not function.is_declaration:
            passes = llvm.create_new_function_pass_manager()
            passes.add_sroa_pass()
            passes.add_instruction_combine_pass()
            passes.add_simplify_cfg_pass()
            passes.run(function, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
