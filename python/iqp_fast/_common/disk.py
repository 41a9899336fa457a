"""Opening files: reading arrays without pickle, and writing atomically."""

import contextlib
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from iqp_fast._common import memory
from iqp_fast._common.errors import IqpError, TooLargeError
from iqp_fast._common.on_demand import imported


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise IqpError(f"path is a {type(path).__name__}; pass a file name")
    return Path(path)


@contextlib.contextmanager
def reading(path: Path | str, kind: str) -> Iterator[None]:
    """Name the file in every error. Parsers raise all manner of exceptions on damaged files."""
    try:
        yield
    except IqpError as error:
        raise type(error)(f"{path}: {error}") from error
    except (ImportError, Warning):
        raise
    except MemoryError as error:
        raise TooLargeError(
            f"{path} is too large for the memory that is available: {error or 'free some'}"
        ) from error
    except Exception as error:
        if isinstance(error, OSError) and error.filename is not None:
            raise IqpError(f"{path} cannot be read: {error.strerror}; check the path") from error
        raise IqpError(
            f"{path} is damaged, or is not {kind} ({type(error).__name__}: {error}); save it again"
        ) from error


def _unpickled(name: str, read: Any) -> Any:
    try:
        return read()
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        raise IqpError(
            f"{name} holds Python objects, which are never unpickled; save arrays of numbers, "
            f"with sparse matrices made dense and None left out"
        ) from None


def read_npy(path: Path) -> Any:
    memory.require(path.stat().st_size / 8, "its content", "check that it is the right file")
    with path.open("rb") as file:
        return _unpickled("the array", lambda: np.lib.format.read_array(file, allow_pickle=False))


def read_npz(path: Path) -> dict[str, Any]:
    with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
        assert archive.zip
        size = sum(member.file_size for member in archive.zip.infolist())
        memory.require(size / 8, "its content", "check that it is the right file")
        return {name: _unpickled(name, lambda key=name: archive[key]) for name in archive.files}


def read_mat(path: Path) -> dict[str, Any]:
    file: Any
    with path.open("rb") as file:
        try:
            return dict(imported("scipy.io").loadmat(file))
        except NotImplementedError:
            raise IqpError("MATLAB's v7.3 format is not read; save it with -v7") from None


def check_writable(path: Path) -> None:
    if path.is_dir():
        raise IqpError(f"{path} is a folder; give a file name")
    if not path.parent.is_dir():
        raise IqpError(f"{path} cannot be written: the folder {path.parent} does not exist")


def _keep_owner(scratch: Path, old: os.stat_result, path: Path) -> None:
    new = scratch.stat()
    if (new.st_uid, new.st_gid) != (old.st_uid, old.st_gid):
        try:
            os.chown(scratch, old.st_uid, old.st_gid)
        except PermissionError:
            raise IqpError(
                f"{path} cannot be replaced without changing its owner or group; remove it, or "
                "choose another name"
            ) from None


@contextlib.contextmanager
def replacing(path: Path, suffix: str) -> Iterator[Path]:
    """Yield a scratch file beside `path`, which takes its place only once it is complete."""
    check_writable(path)
    target = path.resolve()
    scratch = target.with_name(f".iqp-{secrets.token_hex(6)}{suffix}")
    try:
        old = target.stat() if target.exists() else None
        if old and not stat.S_ISREG(old.st_mode):
            raise IqpError(f"{path} is not a regular file; choose another name")
        # Nobody whom the old file keeps out may open the new one, even while it is written.
        scratch.touch(0o600 if old else 0o666, exist_ok=False)
        if old:
            _keep_owner(scratch, old, path)
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if old:
            scratch.chmod(stat.S_IMODE(old.st_mode))
        scratch.replace(target)
    except OSError as error:
        raise IqpError(f"{path} cannot be written: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()
