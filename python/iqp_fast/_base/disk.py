"""Opening files: decoding text, reading arrays without pickle, and writing atomically."""

import codecs
import contextlib
import gzip
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from iqp_fast._base.errors import IqpError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise IqpError(f"path is a {type(path).__name__}; pass a file name")
    return Path(path)


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Name the file in every error. Parsers raise all manner of exceptions on damaged files."""
    try:
        yield
    except IqpError as error:
        raise type(error)(f"{path}: {error}") from error
    except (ImportError, Warning):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.filename is not None:
            raise IqpError(f"{path} cannot be read: {error.strerror}; check the path") from error
        raise IqpError(
            f"{path} is damaged, or is not {kind} ({type(error).__name__}: {error}); save it again"
        ) from error


def read_text(path: Path) -> str:
    """The text with \\n line ends. Bytes that are not UTF-8 or -16 are taken as Windows-1252."""
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        data = gzip.decompress(data)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise IqpError("this is a spreadsheet or an archive; export it as CSV or plain text")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if encoding == "utf-8-sig" and 4 * max(even, odd) > len(data[:200]):
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise IqpError("this is not a text file; check the file and its extension")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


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
    with path.open("rb") as file:
        return _unpickled("the array", lambda: np.lib.format.read_array(file, allow_pickle=False))


def read_npz(path: Path) -> dict[str, Any]:
    with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
        return {name: _unpickled(name, lambda key=name: archive[key]) for name in archive.files}


def read_mat(path: Path) -> dict[str, Any]:
    import scipy.io

    file: Any
    with path.open("rb") as file:
        try:
            return dict(scipy.io.loadmat(file))
        except NotImplementedError:
            raise IqpError("MATLAB's v7.3 format is not read; save it with -v7") from None


def check_writable(path: Path) -> None:
    if path.is_dir():
        raise IqpError(f"{path} is a folder; give a file name")
    if not path.parent.is_dir():
        raise IqpError(f"{path} cannot be written: the folder {path.parent} does not exist")


@contextlib.contextmanager
def replacing(path: Path, suffix: str) -> Iterator[Path]:
    """Yields a scratch file beside `path`, which takes its place only once it is complete."""
    check_writable(path)
    target = path.resolve()
    scratch = target.with_name(f".iqp-{secrets.token_hex(6)}{suffix}")
    try:
        scratch.touch(exist_ok=False)
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        raise IqpError(f"{path} cannot be written: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()
