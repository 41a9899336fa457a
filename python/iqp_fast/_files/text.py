"""Text files: their size limits, compression and encoding."""

import gzip
from pathlib import Path

from iqp_fast._common import memory
from iqp_fast._common.errors import IqpError, TooLargeError, import_extra

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]  # any more would claim the last one's files
# Real models and tables shrink to no less than a fiftieth.
_MOST_EXPANSION, _ANY_EXPANSION_UP_TO = 300, 16e6
_CHUNK = 2**20


def too_large(size: float, limit: float, *, at_least: bool = False) -> TooLargeError:
    return TooLargeError(
        "the file's content is too large: its size is "
        f"{'over ' if at_least else ''}{memory.readable(size)}, and the limit here is "
        f"{memory.readable(limit)}; check that it is the right file, or store the numbers as .npy "
        "or .npz"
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
        if size > limit:
            raise too_large(size, limit)
        memory.require(
            overhead * size / 8, f"text of size {memory.readable(size)}", "free some memory"
        )
        source, total = gzip.GzipFile(fileobj=file) if is_packed else file, 0
        chunks: list[bytes] = []
        # A pipe or a gzip trailer does not tell the truth.
        while chunk := source.read(_CHUNK if chunks else max(size, _CHUNK)):
            chunks.append(chunk)
            if (total := total + len(chunk)) > limit:
                raise too_large(limit, limit, at_least=True)
    return b"".join(chunks)


def decoded(data: bytes, encoding: str | None = None) -> str:
    """Return the text with \\n line ends."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise IqpError("this is a spreadsheet or an archive; export it as CSV or plain text")
    detect = import_extra("charset_normalizer", "files").from_bytes
    # Its own favourite would garble a short UTF-8 text, so the order decides among all that fit.
    found = detect(data, cp_isolation=[encoding] if encoding else _ENCODINGS, threshold=10)
    text = str(min(found, key=lambda match: match.encoding == _ENCODINGS[-1], default="\0"))
    if "\0" in text:
        raise IqpError(
            "this is not a text file, or has a rare encoding; check it, or state encoding="
        )
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a")
