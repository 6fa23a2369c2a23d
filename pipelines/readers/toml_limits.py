"""Limits on a run file, checked first: the TOML parser's time and memory have none."""

import re

from schemas.errors import InputError

MAX_BYTES = 4_000_000
MAX_DEPTH = 12
MAX_ITEMS = 200_000
_LONGEST_WORD = 200
_LARGEST_WHOLE = 2**63 - 1

# A text that is never closed takes the rest, so that nothing is read twice.
_TOKEN = re.compile(
    r'''(?P<text>"""(?:[^"\\]|\\.?|"(?!""))*+(?:"{3,5})?|"(?:[^"\\\n]|\\.?)*+"?'''
    r"""|'''(?:[^']|'(?!''))*+(?:'{3,5})?|'[^'\n]*+'?|#[^\n]*+)"""
    r"""|(?P<word>[^\s"'#.,=\[\]{}]++)|\n\s*+|[.,=\[\]{}]""",
    re.DOTALL,
)
_WHOLE = re.compile(
    r"[+-]?[1-9](_?[0-9]){18,}|0x(_?[0-9a-fA-F]){16,}|0o(_?[0-7]){21,}|0b(_?[01]){63,}"
)


def check_limits(text: str, name: str) -> None:
    """Refuse a run file that is nested too deeply, or has too many or too long items."""
    depth = dots = items = 0
    last = ""
    for found in _TOKEN.finditer(text):
        token, fault = found[0], None
        if found["word"]:
            if len(token) > _LONGEST_WORD:
                fault = (
                    f"a key or number has {len(token):,} characters; the most is {_LONGEST_WORD}"
                )
            elif _is_too_large(token) and last != "." and not text.startswith(".", found.end()):
                fault = f"the number {token} is too large"
        elif not found["text"]:
            dots = dots + 1 if token == "." else 0
            depth += (token in "[{") - (token in "]}")
            items += token in ".,=["
            if max(depth, dots) > MAX_DEPTH:
                fault = f"keys or lists are nested more than {MAX_DEPTH} deep"
            elif items > MAX_ITEMS:
                fault = f"a run file may have about {MAX_ITEMS:,} keys and values, and no more"
        if fault:
            line = text.count("\n", 0, found.start()) + 1
            raise InputError(f"{name} line {line}: {fault}")
        last = token


def _is_too_large(word: str) -> bool:
    return bool(_WHOLE.fullmatch(word)) and abs(int(word, 0)) > _LARGEST_WHOLE
