"""The errors that users see, and the wording that they share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, setting or argument is wrong. The message names the place and the cause."""


class ProcessFailed(RuntimeError):
    """A node ended when it should not have. The message holds the last of its output."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, or else the first few."""
    known = list(choices)
    if nearest := get_close_matches(word.lower(), known, n=1):
        return f"did you mean '{nearest[0]}'?"
    return "expected one of " + ", ".join(known[:20]) if known else "there are none"
