"""Read a text file as editors and spreadsheets save it."""

from pathlib import Path

from bs4 import UnicodeDammit

from nls_ros.swarm.errors import InputError

# Tried in order, after any byte-order mark. The last takes every byte, so nothing is ever guessed.
_ENCODINGS = ["utf-8", "windows-1252", "latin-1"]


def read_text(path: Path, limit_bytes: int | None = None) -> str:
    """Read a file in UTF-8, UTF-16 with a byte-order mark, or Windows-1252."""
    try:
        with path.open("rb") as file:
            raw = file.read(-1 if limit_bytes is None else limit_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if limit_bytes is not None and len(raw) > limit_bytes:
        raise InputError(f"{path}: larger than the limit of {limit_bytes:,} bytes")
    text = (raw and UnicodeDammit(raw, user_encodings=_ENCODINGS).unicode_markup) or ""
    if (written := text.rstrip("\0")).endswith("\n"):
        text = written  # A logger that loses power can leave zeros after its last line.
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return text
