"""The command line's messages, in the words of Python."""

import contextlib
import re
from collections.abc import Iterator

from bope_batch.errors import InputError

_KEYWORDS = {"prices": "price_points", "open": "still_open"}
_VALUES = "all|first|profit|customer|day|quote|dmy|mdy"
# A user's own text is matched first, and is left as it is.
_PART = re.compile(
    r"""(?<!\w)(?:'[^']*'|"[^"]*")"""
    rf"|--(?P<flag>[a-z]+(?:-[a-z]+)*)(?: (?:(?P<word>{_VALUES})\b|(?P<text>'[^']*')))?"
    r"|`bope (?P<command>design|suggest)`|\b(?P<line>line)(?=s? \d)|(?<=\b[Tt]he )(?P<file>file)\b"
)


def in_python(message: str, *, of_frame: bool = False) -> str:
    """A frame is no file, and has rows for lines."""

    def worded(part: re.Match[str]) -> str:
        if flag := part["flag"]:
            value = repr(part["word"]) if part["word"] else part["text"] or ""
            return f"`{_KEYWORDS.get(flag, flag.replace('-', '_'))}{'=' * bool(value)}{value}`"
        if part["command"]:
            return f"`{part['command']}()`"
        own = "row" if part["line"] else "frame" if part["file"] else part[0]
        return own if of_frame else part[0]

    return _PART.sub(worded, message)


@contextlib.contextmanager
def python_errors(*, of_frame: bool) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(in_python(str(error), of_frame=of_frame)) from error.__cause__
