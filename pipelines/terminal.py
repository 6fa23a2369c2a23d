"""Printing text that a user wrote, so that it stays text."""

import re

# Control characters, line separators, and the marks that reverse the direction of text.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(text: object) -> str:
    """Text that a terminal will show and not obey: a control character becomes its escape."""
    return _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def say(*lines: object) -> None:
    """Print lines to standard output."""
    print("\n".join(map(plain, lines)))
