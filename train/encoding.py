"""Readable output where the stream's encoding lacks the paper's symbols, as cp1252 does."""

import codecs
import io
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_ERRORS = "merge-env-spell"
_SIGNS = {
    **{"±": "+/-", "−": "-", "–": "-", "×": "x", "·": "*", "≥": ">=", "≤": "<=", "→": "->"},
    **{"²": "^2", "³": "^3", "½": "1/2", "∫": "int ", "’": "'", "“": '"', "”": '"'},
}


def _spell(char: str) -> str:
    if char in _SIGNS:
        return _SIGNS[char]
    if (name := unicodedata.name(char, "")).startswith("GREEK"):
        letter = name.partition(" WITH ")[0].split()[-1]
        return letter.lower() if char.islower() else letter.title()
    plain = unicodedata.normalize("NFKD", char).encode("ascii", "ignore").decode()
    return plain or ascii(char)[1:-1]


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spell, error.object[error.start : error.end])), error.end


codecs.register_error(_ERRORS, _spell_out)


def spelt_for(encoding: str, text: str) -> str:
    """The text as such a stream will show it, for a layout that must know its width."""
    return text.encode(encoding, _ERRORS).decode(encoding)


@contextmanager
def spelling_symbols() -> Iterator[None]:
    """Within this, stdout and stderr write `alpha` for an α that they cannot encode."""
    streams = [
        stream for stream in (sys.stdout, sys.stderr) if isinstance(stream, io.TextIOWrapper)
    ]
    before = [stream.errors for stream in streams]
    for stream in streams:
        stream.reconfigure(errors=_ERRORS)
    try:
        yield
    finally:
        for stream, errors in zip(streams, before, strict=True):
            with suppress(OSError):  # it flushes, and the reader may have gone
                stream.reconfigure(errors=errors)
