"""What can go wrong with a database file, in words that say what to do."""

import contextlib
import errno
import sqlite3
from collections.abc import Iterator
from pathlib import Path

import psutil

from labchsh.errors import StorageError

_ADVICE = {
    "SQLITE_FULL": "The disk is full. Free some space.",
    "SQLITE_BUSY": "Another program has locked it. Close that program.",
    "SQLITE_LOCKED": "Another program has locked it. Close that program.",
    "SQLITE_READONLY": "It, its folder or its -shm file is read-only. Allow writing to them.",
    "SQLITE_CANTOPEN": "It cannot be opened. Check its name, and its and its folder's permissions.",
    "SQLITE_CORRUPT": "It is damaged. Keep it for recovery (sqlite3's .recover), and use a backup.",
    "SQLITE_NOTADB": "It is not a database, or is damaged. Name another file.",
    "SQLITE_IOERR": "The disk failed or is full. Check the drive and its free space.",
}
_NETWORK_FILE_SYSTEMS = {"9p", "afpfs", "cifs", "davfs", "fuse.sshfs", "smb3", "smbfs", "webdav"}


@contextlib.contextmanager
def storage_errors(path: Path, doing: str) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError, RuntimeError) as error:
        cause: BaseException = error
        while isinstance(cause, RuntimeError) and cause.__cause__:  # QCoDeS wraps SQLite's errors
            cause = cause.__cause__
        raise StorageError(f"Cannot {doing} {path} ({cause}). {_advice(cause)}") from None


def on_network_drive(path: Path) -> bool:
    text = str(path)
    if text.startswith("\\\\") and not text.startswith("\\\\?\\"):
        return True
    mounts = [m for m in psutil.disk_partitions(all=True) if path.is_relative_to(m.mountpoint)]
    if not mounts:
        return False
    mount = max(mounts, key=lambda found: len(found.mountpoint))
    kind = mount.fstype.lower()
    return (
        kind in _NETWORK_FILE_SYSTEMS or kind.startswith("nfs") or "remote" in mount.opts.split(",")
    )


def _advice(cause: BaseException) -> str:
    if isinstance(cause, OSError):
        full = cause.errno in (errno.ENOSPC, errno.EFBIG)
        return _ADVICE["SQLITE_FULL" if full else "SQLITE_CANTOPEN"]
    name = "_".join(getattr(cause, "sqlite_errorname", "").split("_")[:2])
    return _ADVICE.get(name, "Check that it is a QCoDeS database, or name another file.")
