"""Files are replaced whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from zzrange_common import interrupts
from zzrange_common.errors import InputError


def check_writable(path: Path) -> None:
    """Refuse an output path before any work is spent on it."""
    folder = path.resolve().parent
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: it is not a regular file; name a file")
    if not folder.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {folder}; create it first")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {path}: no permission to write in {folder}; choose another place")


@contextmanager
def replacing(path: Path, mode: int = 0o666) -> Iterator[Path]:
    """Yield an empty file that takes the place of `path` if the block ends well.

    A new file gets `mode`, less the umask. A replaced one keeps its mode and, where allowed, its owner,
    so that a service can still read what root has rewritten. A symbolic link is followed.
    Signals are held meanwhile, so a long block must call `interrupts.check`.
    """
    check_writable(path)
    target = path.resolve()
    temporary = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
    with interrupts.held():
        temporary.touch(mode, exist_ok=False)
        try:
            yield temporary
            _sync(temporary)
            with suppress(FileNotFoundError, PermissionError):
                old = target.stat()
                temporary.chmod(old.st_mode & mode)
                os.chown(temporary, old.st_uid, old.st_gid)
            temporary.replace(target)
            _sync(target.parent)
        finally:
            temporary.unlink(missing_ok=True)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
