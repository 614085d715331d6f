"""How kernels are compiled, and where their machine code is kept."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy"}
_INTERNAL = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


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


def kernel(function: F) -> F:
    """An entry point from Python, cached on disk if any folder can be written."""
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, CACHE_FOLDER
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # numba found nowhere to write
        return cast(F, numba.njit(**_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = users_folder


def routine(function: F) -> F:
    """A function that only kernels call."""
    return cast(F, numba.njit(**_INTERNAL)(function))


def hot(function: F) -> F:
    """A routine that allocates nothing, so it can skip reference counts, which are atomic and slow."""
    return cast(F, numba.njit(_nrt=False, **_INTERNAL)(function))


def inline(function: F) -> F:
    """A hot routine that is always merged into its caller."""
    dispatcher = numba.njit(_nrt=False, forceinline=True, **_INTERNAL)(function)
    # numba would compile it anew for each constant argument, though LLVM folds those when it merges.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: template(tuple(map(numba.types.unliteral, args)), kws)
    return cast(F, dispatcher)
