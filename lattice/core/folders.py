"""Holding a folder, so that two runs never write to it at once."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from lattice.core.atomic import remove_partial_files, try_writing
from lattice.core.errors import ModelError


@contextmanager
def held_folder(folder: Path, lock_name: str = ".lock") -> Iterator[None]:
    """Make, lock and try `folder`. If it was made here and nothing is left in it, it is removed again.

    The system frees the lock if the process is killed.
    """
    from filelock import FileLock, Timeout

    with ExitStack() as stack:
        try:
            missing = [place for place in (folder, *folder.parents) if not place.exists()]
            if not missing and not folder.is_dir():
                raise ModelError(f"{folder} is a file; give a folder")
            stack.callback(_remove_if_empty, missing)
            folder.mkdir(parents=True, exist_ok=True)
            try_writing(folder)
            lock = FileLock(folder / lock_name)
            lock.acquire(blocking=False)
        except Timeout:
            raise ModelError(f"{folder} is in use by another run; wait for it or choose another folder") from None
        except OSError as error:
            raise ModelError(f"cannot write to {folder} ({error.strerror or error}); choose another folder") from None
        stack.callback(lock.release)
        # While it is still held, or the file might by then be another run's lock.
        stack.callback(_remove_lock, folder / lock_name)
        remove_partial_files(folder)
        yield


def _remove_lock(path: Path) -> None:
    with suppress(OSError):  # Windows removes no open file; there, releasing the lock does it
        path.unlink()


def _remove_if_empty(folders: list[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()
