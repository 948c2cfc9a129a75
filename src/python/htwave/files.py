"""Reads and replaces whole files. It takes no locks, which many cluster file systems lack."""

import errno
import os
import stat
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Union

FileName = Union[str, "os.PathLike[str]"]


def read_file(path: FileName) -> bytes:
    if not stat.S_ISREG(os.stat(path).st_mode):
        raise OSError("it is not a regular file")
    return Path(path).read_bytes()


def _write_and_rename(temporary: Path, target: Path, contents: bytes) -> None:
    if target.exists() and not target.is_file():
        raise OSError(errno.EINVAL, "it is not a regular file")
    if target.exists() and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    with open(temporary, "xb") as file:
        with suppress(OSError):  # there is no old version, or the file system has no modes
            os.fchmod(file.fileno(), target.stat().st_mode & 0o777)
        file.write(contents)
        file.flush()
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno != errno.EINVAL:
                raise
    temporary.replace(target)


def replace_file(path: FileName, contents: bytes) -> None:
    """Even after a crash the file is the old one or the new one, with the old one's mode. Links are followed."""
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        _write_and_rename(temporary, target, contents)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with suppress(OSError):
            temporary.unlink()
    with suppress(OSError):  # the rename is made durable where the file system can
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
