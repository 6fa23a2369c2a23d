"""Where the blocks of a text file lie, so that any process can read one of them alone."""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from pipelines.readers.policies import delimited
from pipelines.readers.text import Encoding

_ONE_BYTE_A_LETTER = re.compile(r"ascii|cp125[0-7]|iso8859-[0-9]+")


@dataclass(frozen=True)
class TextBlock:
    """Whole lines: `size` bytes from `start` on. `first_line` is that of the file's first row."""

    path: Path
    codec: str
    dialect: delimited.Dialect
    first_line: int
    start: int
    size: int
    lines_before: int

    def __call__(self) -> Iterator[pl.DataFrame]:
        """Raises InputError if the block ends within quotation marks."""
        with self.path.open("rb") as file:
            file.seek(self.start)
            text = file.read(self.size)
        if self.codec != "utf-8":
            text = text.decode(self.codec).encode()
        if b"\r" in text:
            text = re.sub(rb"\r(?!\n)", b"\n", text)
        return delimited.blocks([text], self.first_line, self.dialect, self.lines_before)


def text_blocks(
    path: Path,
    encoding: Encoding,
    chunks: Iterable[bytes],
    first_line: int,
    dialect: delimited.Dialect,
) -> list[TextBlock] | None:
    """The very blocks that `chunks`, the file as UTF-8, is read in. None for a wide encoding."""
    codec = codecs.lookup(encoding.name).name
    if codec != "utf-8" and not _ONE_BYTE_A_LETTER.fullmatch(codec):
        return None
    blocks, start, lines = [], encoding.mark, 0
    for text in delimited.whole_lines(chunks, 0, dialect.name):
        size = len(text if codec == "utf-8" or text.isascii() else text.decode())
        blocks.append(TextBlock(path, codec, dialect, first_line, start, size, lines))
        start, lines = start + size, lines + delimited.count(text, "\n")
    return blocks
