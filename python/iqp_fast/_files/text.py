"""Text files: their size limits, compression and encoding."""

import gzip
from itertools import filterfalse
from pathlib import Path

from iqp_fast._common import memory
from iqp_fast._common.errors import IqpError, TooLargeError, import_extra

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]  # any more would claim the last one's files
# Real models and tables shrink to no less than a fiftieth.
_MOST_EXPANSION, _ANY_EXPANSION_UP_TO = 300, 16e6
_CHUNK = 2**20


def check_size(size: float, limit: float, unit: str = "", *, at_least: bool = False) -> None:
    if size > limit:
        found, most = (f"{it:,.0f} {unit}" if unit else memory.readable(it) for it in (size, limit))
        raise TooLargeError(
            f"the file's content is too large: its size is {'over ' * at_least}{found}, and the "
            f"limit here is {most}; check that it is the right file, or store the numbers as .npy"
        )


def read_bytes(path: Path, limit: float, overhead: float) -> bytes:
    """Return the content, expanded if it is gzip. Parsing will take `overhead` times its size."""
    with path.open("rb") as file:
        size, is_packed = path.stat().st_size, file.peek(2)[:2] == b"\x1f\x8b"
        if is_packed and size > 4:
            limit = min(limit, max(_MOST_EXPANSION * size, _ANY_EXPANSION_UP_TO))
            file.seek(-4, 2)
            stated = int.from_bytes(file.read(), "little")
            file.seek(0)
            # A file that was cut short ends in any number; deflate expands 1032 times at most.
            size = stated if stated <= 1032 * size else size
        check_size(size, limit)
        memory.require(overhead * size / 8, f"text of size {memory.readable(size)}", "free some")
        source, total, chunks = gzip.GzipFile(fileobj=file) if is_packed else file, 0, list[bytes]()
        # A pipe or a gzip trailer does not tell the truth.
        while chunk := source.read(_CHUNK if chunks else max(size, _CHUNK)):
            chunks.append(chunk)
            check_size(total := total + len(chunk), limit, at_least=True)
    return b"".join(chunks)


def as_utf8(data: bytes, encoding: str | None = None) -> bytes:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise IqpError("this is a spreadsheet or an archive; export it as CSV or plain text")
    detect = import_extra("charset_normalizer", "files").from_bytes
    # Plain ASCII tells it nothing, and takes as long to look at as to parse.
    chunks = (data[k : k + _CHUNK] for k in range(_CHUNK, len(data), _CHUNK))
    telling = b"".join([data[:_CHUNK], *filterfalse(bytes.isascii, chunks)])
    found = detect(telling, cp_isolation=[encoding] if encoding else _ENCODINGS, threshold=10)
    # Its own favourite would garble a short UTF-8 text, so the order decides among all that fit.
    best = min((it.encoding for it in found), key=lambda it: it == _ENCODINGS[-1], default=None)
    if best is None or b"\0" in (data := data if best == "utf_8" else data.decode(best).encode()):
        raise IqpError("this is not text, or has a rare encoding; check it, or state encoding=")
    return data


def text_of(utf8: bytes) -> str:
    """Return it with \\n line ends, and without the marks of a file's beginning and end."""
    text = utf8.decode().replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a")
