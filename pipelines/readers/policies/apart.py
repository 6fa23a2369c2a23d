"""Reading an extract's blocks apart, in any order and process, with the outcome of one pass.

A block that holds only policies needs nothing of the rows before it but the file's forms. One with
other rows, such as totals, is left to `gather`, which goes through the blocks in order.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

import polars as pl

from pipelines.readers.policies.cells import CellReader
from pipelines.readers.policies.extract import Extract
from pipelines.readers.policies.forms import Evidence
from pipelines.readers.policies.header import Layout
from pipelines.readers.policies.rows import Batch, Noted
from pipelines.readers.policies.table import Blocks, Table
from schemas.errors import InputError


class SurveyNeededError(Exception):
    """A cell's form can be told only from the whole file."""


@dataclass(frozen=True)
class Block:
    """One block of table number `place`. It holds no policy, but says where they are."""

    extract: Extract
    place: int
    table: Table
    layout: Layout
    rows: Blocks

    def read(self) -> tuple[Batch, Noted] | None:
        """None if it has rows that are no policies."""
        table = replace(self.table, detected={}, warnings=[])
        reader = self.extract.reader(table, self.layout)
        batches = [self.extract.conformed(reader.read(raw)) for raw in self.rows()]
        if len(batches) != 1 or reader.tally.has_others:
            return None
        return batches[0], reader.noted()

    def survey(self) -> list[Evidence]:
        """What its cells show of each column's form."""
        table = replace(self.table, blocks=self.rows)
        return CellReader(table, self.layout, self.extract.source).survey()


def cut(extract: Extract) -> list[Block] | None:
    """Every block in order; None unless each file can be cut. Raises InputError at any fault."""
    faults: list[str] = []
    tables = extract.open(faults)
    if faults:
        raise InputError(*faults)
    blocks = []
    for place, (table, layout) in enumerate(tables):
        if not (pieces := table.cut and table.cut()):
            return None
        heading = replace(table, blocks=_whole_file, cut=None)
        blocks += [Block(extract, place, heading, layout, rows) for rows in pieces]
    return blocks


def with_evidence(blocks: Sequence[Block], seen: Sequence[list[Evidence]]) -> list[Block]:
    """The blocks of one table, each knowing what all of them have shown."""
    columns = [Evidence.of_all(column) for column in zip(*seen, strict=True)]
    table = replace(blocks[0].table, evidence=columns)
    return [replace(block, table=table) for block in blocks]


def gather(
    blocks: Sequence[Block], noted: Sequence[Noted | None], keep: Callable[[int, Batch], None]
) -> tuple[Extract, list[int]]:
    """The extract as after one pass, and the rows of each block.

    Those that were not read apart are read now, and go to `keep`.
    """
    extract, rows = deepcopy(blocks[0].extract), []
    for index, (block, found) in enumerate(zip(blocks, noted, strict=True)):
        if index == 0 or blocks[index - 1].place != block.place:
            table = deepcopy(block.table)
            reader = extract.reader(table, block.layout)
        before = reader.tally.rows
        if found:
            reader.take(found)
        else:
            for raw in block.rows():
                keep(index, extract.conformed(reader.read(raw)))
        rows.append(reader.tally.rows - before)
        if index + 1 == len(blocks) or blocks[index + 1].place != block.place:
            reader.close()
            extract.note(table, reader.tally)
    extract.close([])
    return extract, rows


def _whole_file() -> Iterator[pl.DataFrame]:
    raise SurveyNeededError
