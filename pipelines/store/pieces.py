"""Copying a large input in pieces, so that a cluster's workers can share the work."""

import os
from dataclasses import dataclass
from pathlib import Path

from pipelines.store.files import CHUNK, start_sync, state_of

PIECE = 64 << 20


@dataclass(frozen=True)
class Copy:
    """`target` is to hold what `source` held when it was in this `state`."""

    source: Path
    target: Path
    state: tuple[int, ...]

    @property
    def size(self) -> int:
        return self.state[0]

    @classmethod
    def begin(cls, source: Path, folder: Path) -> "Copy | None":
        """None for a file of one piece, and for anything else that archiving must complain of."""
        try:
            copy = cls(source, folder / f".{os.urandom(6).hex()}.tmp", state_of(source))
        except OSError:
            return None
        if not source.is_file() or copy.size <= PIECE:
            return None
        with copy.target.open("wb") as file:
            file.truncate(copy.size)
        return copy

    def pieces(self) -> list[range]:
        return [range(x, min(x + PIECE, self.size)) for x in range(0, self.size, PIECE)]

    def is_current(self) -> bool:
        """Whether the copy is still there, and nobody has written to the source since it began."""
        return self.target.exists() and self.source.exists() and state_of(self.source) == self.state


def copy_piece(copy: Copy, piece: range) -> bool:
    """Whether the source had all these bytes to give."""
    try:
        reader = copy.source.open("rb")
    except OSError:
        return False
    with reader, copy.target.open("r+b") as writer:
        reader.seek(piece.start)
        writer.seek(piece.start)
        copied = sum(writer.write(reader.read(min(CHUNK, piece.stop - x))) for x in piece[::CHUNK])
    start_sync(copy.target)
    return copied == len(piece)
