"""The errors that labauto expects, and reports without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class LabautoError(Exception):
    """The job failed for a reason that the message gives in full. Exit status 1."""


class InputError(LabautoError):
    """A file, option or name from the user is wrong. Exit status 2."""


class InstrumentError(LabautoError):
    """An instrument is unreachable, reports an error, or does not do as it was told."""


class NotApplicable(LabautoError):
    """Raised by a plugin that has nothing to say about these data. The message is the reason."""


def suggest(name: str, known: Iterable[str]) -> str:
    """What to write instead of an unknown name."""
    names = sorted(known)
    close = get_close_matches(name.lower(), names, n=1)
    if close:
        return f"did you mean '{close[0]}'?"
    return f"choose from: {', '.join(names)}" if names else "there is none to choose from"
