"""How kernels are compiled, and where their machine code is kept."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core.compiler import Compiler

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy"}
_INTERNAL = _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def _cache_folder() -> str:
    """A folder for this exact source.

    numba notices a change only in the file that defines a kernel, not in the files that it calls into,
    and it does not tell checked code from unchecked.
    """
    digest = hashlib.sha256(f"boundscheck={numba.config.BOUNDSCHECK}".encode())
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    root = numba.config.CACHE_DIR or platformdirs.user_cache_dir("lattice-harvest")
    return str(Path(root, digest.hexdigest()[:16]))


CACHE_FOLDER = _cache_folder()


def kernel(function: F, **options: bool) -> F:
    """An entry point from Python, cached on disk if any folder can be written."""
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, CACHE_FOLDER
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS, **options)(function)
        _guard(dispatcher._cache)
        return cast(F, dispatcher)
    except RuntimeError:  # numba found nowhere to write
        return cast(F, numba.njit(**_OPTIONS, **options)(function))
    finally:
        numba.config.CACHE_DIR = users_folder


def hot_kernel(function: F) -> F:
    """A kernel that allocates nothing. Without reference counts it is quicker to compile and to call."""
    return kernel(function, _nrt=False)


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
    load_data, save_data = files._load_data, files._save_data

    def load_or_forget(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                cache.flush()
            return None

    files._save_data = lambda name, data: save_data(name, seal(files._dump(data)))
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


class _ForCallersOnly(Compiler):  # type: ignore[misc]
    """Stops short of machine code.

    numba would optimise and compile a function on its own and again within each caller, though only a kernel's copy
    ever runs. Should a later numba rename these hooks, compiling just takes longer.
    """

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        context = self.state.targetctx = self.state.targetctx.subtarget()
        library = self.state.library = context.codegen().create_library("internal")
        context.get_executable = lambda *_: [].clear  # never called, but numba wants a distinct built-in as a key
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        library._optimize_final_module = lambda: None


def _internal(function: F, **options: bool) -> F:
    dispatcher = numba.njit(pipeline_class=_ForCallersOnly, **_INTERNAL, **options)(function)
    # numba would compile it anew for each constant argument, though LLVM folds those.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, named: template(tuple(map(numba.types.unliteral, args)), named)
    return cast(F, dispatcher)
