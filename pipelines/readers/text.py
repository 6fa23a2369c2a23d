"""Decoding text files: by their mark, as UTF-8, or in the Windows code page their words fit."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from pipelines.readers.limits import MAX_TEXT_BYTES, MB, check_size
from schemas.errors import InputError

# The UTF-32 marks begin like the UTF-16 ones, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)

# For each code page, the letters beyond ASCII of the languages that are written in it.
_ALPHABETS = {
    "windows-1252": (
        "äöüßé", "àâæçéèêëîïôœùûü", "áéíñóúü", "áàâãçéêíóôõúü", "àèéìòù", "åæøéü", "åäöéšžü",
        "áéèëïóöü", "áæðéíóöúýþ", "äöõüšž", "àçèéíïòóúü",
    ),
    "windows-1250": (
        "äöüßé", "čćđšžäöüé", "áčďéěíňóřšťúůýžäöü", "áäčďéíĺľňóôŕšťúýžöü", "ąćęłńóśźżäöü",
        "áéíóöőúüű", "ăâîşţ", "çë",
    ),
    "windows-1251": ("абвгдеёжзийклмнопрстуфхцчшщъыьэюяђјљњћџѓѕќєіїґў",),
}  # fmt: skip
# What the other page's commonest words turn into: Čačak and Jović, or España, São, città, Genève.
_UNLIKELY = {
    "windows-1252": r"è[aeiou]|iæ\b",
    "windows-1250": r"ń[aeiou]|ăo|ŕ\b|\bĺ|[a-z]č[gmrsv]es?\b",
}
_WORD = re.compile(rb"[A-Za-z]{0,40}[\x80-\xff][A-Za-z\x80-\xff]{0,40}")
_MAX_WORDS = 20_000
GUESSED = "by its letters"


@dataclass(frozen=True)
class Encoding:
    """A codec, why it was chosen, and the length in bytes of the file's mark."""

    name: str
    evidence: str
    mark: int = 0

    def __str__(self) -> str:
        return f"{self.name} ({self.evidence})" if self.evidence else self.name


def read_text(
    path: Path, name: str, encoding: str | None = None, *, lenient: bool = False
) -> tuple[str, Encoding]:
    """A whole small file as text with \\n for every line end. `name` is for messages."""
    check_size(name, "the file", path.stat().st_size, MAX_TEXT_BYTES)
    found = detect_encoding(path, name, encoding, lenient=lenient)
    return b"".join(utf8_blocks(path, name, found)).decode().replace("\r\n", "\n"), found


def detect_encoding(
    path: Path, name: str, encoding: str | None = None, *, lenient: bool = False
) -> Encoding:
    """The file's encoding: by its mark, else `encoding`, else on the evidence of all its bytes.

    Where several code pages fit and read differently, the user is asked; `lenient` takes the first
    instead, for a caller that uses only the file's figures.
    """
    with path.open("rb") as file:
        start = file.read(4096)
    for mark, codec in _MARKS:
        if start.startswith(mark):
            return Encoding(codec, "byte-order mark", len(mark))
    wide = _unmarked_utf16(start)
    if encoding:
        codec = codec_name(encoding, name)
        return Encoding(wide if codec == "utf-16" and wide else codec, "as set")
    if wide:
        return Encoding(wide, "no byte-order mark")
    if b"\0" in start:
        raise InputError(
            f"{name}: this is not a text file: it holds NUL characters; save it as CSV"
        )
    if _is_utf8(path):
        return Encoding("utf-8", "")
    return _code_page(path, name, lenient)


def codec_name(encoding: str, name: str) -> str:
    """Python's name for a text encoding that the user named."""
    try:
        "a".encode(encoding)
        return codecs.lookup(encoding).name.removesuffix("-sig")
    except (LookupError, ValueError):
        raise InputError(
            f'{name}: unknown encoding "{encoding}"; try utf-8, utf-16 or windows-1252'
        ) from None


def utf8_blocks(path: Path, name: str, encoding: Encoding, size: int = 4 * MB) -> Iterator[bytes]:
    """The file as UTF-8 in pieces, without its mark, and with \\n for a lone \\r."""
    decoder = codecs.getincrementaldecoder(encoding.name)()
    held = b""
    with path.open("rb") as file:
        file.seek(encoding.mark)
        while True:
            raw = _to_line_end(file, size)
            try:
                same = encoding.name == "utf-8" and raw.isascii() and not decoder.getstate()[0]
                block = held + (raw if same else decoder.decode(raw, final=not raw).encode())
            except UnicodeError:
                raise _undecodable(path, name, encoding) from None
            # The \n that belongs to a last \r may open the next piece.
            block, held = (block[:-1], b"\r") if raw and block.endswith(b"\r") else (block, b"")
            if b"\r" in block and _has_lone_return(block):
                block = re.sub(rb"\r(?!\n)", b"\n", block)
            if block:
                yield block
            if not raw:
                return


def _to_line_end(file: BinaryIO, size: int) -> bytes:
    """About `size` bytes. Ending at a line's end saves the caller a copy, but is not promised."""
    start = file.tell()
    file.seek(start + size)
    more = len(file.readline(size // 4))
    file.seek(start)
    return file.read(size + more)


def _has_lone_return(block: bytes) -> bool:
    array = np.frombuffer(block + b" " if block.endswith(b"\r") else block, np.uint8)
    return bool((array[np.flatnonzero(array == ord("\r")) + 1] != ord("\n")).any())


def _blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(lambda: file.read(MB), b"")


def _unmarked_utf16(start: bytes) -> str | None:
    """Digits and separators leave a zero in every other byte."""
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 5 and min(even, odd) < len(start) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(path: Path) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in _blocks(path):
            if decoder.getstate()[0] or not block.isascii():
                decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _undecodable(path: Path, name: str, encoding: Encoding) -> InputError:
    line = 1
    with path.open(encoding=encoding.name, errors="replace") as file:
        try:
            for piece in iter(lambda: file.read(MB), ""):
                before, bad, _ = piece.partition("\ufffd")
                line += before.count("\n")
                if bad:
                    break
        except UnicodeError:
            pass
    return InputError(
        f"{name} line {line}: the text is not valid {encoding}; "
        "set `encoding` to the right one, or save the file again as UTF-8"
    )


def _code_page(path: Path, name: str, lenient: bool) -> Encoding:
    words: set[bytes] = set()
    with path.open("rb") as file:
        # Pieces end at a line's end, so that no word is cut in two.
        while len(words) < _MAX_WORDS and (block := file.read(MB) + file.readline(MB)):
            if not block.isascii():
                words.update(_WORD.findall(block))
    if not lenient and sum(decoded(word, "utf-8") is not None for word in words) * 2 >= len(words):
        raise _undecodable(path, name, Encoding("utf-8", "in which other lines are written"))
    sample = sorted(words)
    readings = {
        page: text.split("\n") for page in _ALPHABETS if (text := decoded(b"\n".join(sample), page))
    }
    fitting = [page for page, text in readings.items() if _fits(page, text)]
    if not fitting and (lenient or len(readings) > 1):
        fitting = list(readings)
    if not fitting:
        raise _undecodable(path, name, Encoding("utf-8", "nor Windows-1250, -1251 or -1252"))
    for index in range(len(sample)):
        if not lenient and len({readings[page][index] for page in fitting}) > 1:
            ways = " or ".join(f'"{readings[page][index]}" ({page})' for page in fitting)
            raise InputError(
                f"{name}: the file is not UTF-8, and its code page is unclear: a word reads "
                f'{ways}; set `encoding`, such as encoding = "{fitting[0]}"'
            )
    return Encoding(fitting[0], GUESSED)


def decoded(data: bytes, codec: str) -> str | None:
    """The text, or None if the bytes are not of this codec."""
    try:
        return data.decode(codec)
    except UnicodeDecodeError:
        return None


def _fits(page: str, words: list[str]) -> bool:
    """Whether the words, as read in this code page, could all be of one language."""
    text = "\n".join(words).lower()
    letters = {c for c in set(text) if c.isalpha() and not c.isascii() and c not in "ªºµ"}
    if re.search(r"[¡-¿]{3}|[a-z][¡-¿]{2}[a-z]", text):
        return False  # as text in a code page of two bytes a letter does
    if page == "windows-1251":
        if re.search(r"[a-z][а-ґ]|[а-ґ][a-z]", text) or re.search(
            "[а-џ][Ѐ-Я].*[а-џ][Ѐ-Я]|[а-џ][Ѐ-Я]{2}", "\n".join(words)
        ):
            return False
    elif re.search(rf"(?m)^[^\W\da-z_]{{4,}}$|[a-z][£¥³¹¼¾¿¯][a-z]|{_UNLIKELY[page]}", text):
        return False
    return any(letters <= set(alphabet) for alphabet in _ALPHABETS[page])
