"""Keeps two processes off one instrument or one run. The system frees a lock when its holder dies."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from labauto.errors import LabautoError

LOCK_NAME = ".lock"
_TIMEOUT = 1.0  # seconds: someone who only looks at a lock holds it for an instant


class InUse(LabautoError):
    pass


@contextmanager
def _held(path: Path, what: str) -> Iterator[None]:
    lock = FileLock(path, timeout=_TIMEOUT, mode=0o666, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise InUse(f"{what} is in use by another labauto; let that one end first") from None
    except OSError as error:
        raise LabautoError(f"{what} cannot be locked: {path}: {error.strerror}") from error
    try:
        yield
    finally:
        lock.release()


def shared_folder() -> Path:
    """For all users of this computer."""
    folder = Path(os.environ.get("PROGRAMDATA") or tempfile.gettempdir(), "labauto-locks")
    with suppress(OSError):
        folder.mkdir()
        folder.chmod(0o777)
    return folder


def shared_file(name: str, suffix: str = "") -> Path:
    return shared_folder() / (hashlib.sha256(name.encode()).hexdigest()[:16] + suffix)


def instrument_lock(resource: str, suffix: str = "") -> AbstractContextManager[None]:
    return _held(shared_file(resource, suffix), f"the instrument at {resource}")


def run_lock(folder: Path) -> AbstractContextManager[None]:
    return _held(folder / LOCK_NAME, f"the run {folder}")


def is_busy(folder: Path) -> bool:
    """Whether a process is working on this run now."""
    return is_locked(folder / LOCK_NAME)


def is_locked(path: Path) -> bool:
    if not path.exists():
        return False
    try:
        with FileLock(path, timeout=0.06, poll_interval=0.02, mode=0o666):
            return False
    except Timeout:
        return True
    except OSError:
        return False
