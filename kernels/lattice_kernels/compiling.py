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


def kernel(function: F) -> F:
    """An entry point from Python, cached on disk if any folder can be written."""
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, CACHE_FOLDER
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
        _guard(dispatcher._cache)
        return cast(F, dispatcher)
    except RuntimeError:  # numba found nowhere to write
        return cast(F, numba.njit(**_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = users_folder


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


def _internal(function: F, **options: bool) -> F:
    dispatcher = numba.njit(**_INTERNAL, **options)(function)
    template = dispatcher.get_call_template

    def compile_lightly(arguments: Any, named: Any) -> Any:
        # numba would optimise it in full here and again in each caller, though only a kernel's copy ever runs. And it
        # would compile it anew for each constant argument, though LLVM folds those.
        config = numba.config
        kept = config.OPT, config.LOOP_VECTORIZE
        config.OPT, config.LOOP_VECTORIZE = type(config.OPT)(min(config.OPT, 1)), 0
        try:
            return template(tuple(map(numba.types.unliteral, arguments)), named)
        finally:
            config.OPT, config.LOOP_VECTORIZE = kept

    dispatcher.get_call_template = compile_lightly
    return cast(F, dispatcher)
