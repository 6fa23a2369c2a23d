"""The policy years of many contracts, laid out so that a recursion steps over all at once."""

from itertools import accumulate

import polars as pl

from valuation import formulas


class PolicyYears:
    """A row for each cell and each anniversary k from 0 to its n.

    Cells are sorted by n, longest first, and rows lie in blocks by the years left, n − k. Each
    block then holds the first so many cells, so a step is arithmetic on two slices.
    """

    def __init__(self, n: pl.Series) -> None:
        self.n = n.cast(pl.Int32)
        left = pl.int_range(self.n[0] + 1, dtype=pl.Int32, eager=True)
        sizes = n.len() - self.n.reverse().search_sorted(left, side="left").cast(pl.Int64)
        self.sizes: list[int] = sizes.to_list()
        self.starts = [0, *accumulate(self.sizes)]
        self.height = self.starts.pop()
        self._zeros = pl.zeros(n.len(), eager=True)
        cells = pl.int_range(n.len(), dtype=pl.UInt32, eager=True)
        self.cell = _joined([cells.slice(0, size) for size in self.sizes])
        years = [self.n.slice(0, size) - block for block, size in enumerate(self.sizes)]
        self.k = _joined(years).alias("k")

    def row(self, cell: pl.Series, k: pl.Series | int) -> pl.Series:
        """The row of each cell's anniversary k. Years past the end give the last row."""
        starts = pl.Series(self.starts, dtype=pl.UInt32)
        if isinstance(k, int):
            return starts[(self.n - k).clip(0)][cell] + cell
        return starts[(self.n[cell] - k).clip(0).cast(pl.UInt32)] + cell

    def backward(self, flow: pl.Series, carry: pl.Series) -> pl.Series:
        """X_k for every row, from X_n = flow_n and X_k = flow_k + carry_k·X_{k+1}."""
        return self.backward_together([flow], [[carry]])[0]

    def forward(self, inflow: pl.Series, carry: pl.Series) -> pl.Series:
        """X_k for every row, from X_0 = 0 and X_{k+1} = inflow_k + carry_k·X_k."""
        return self.forward_together([inflow], [[carry]])[0]

    def backward_together(
        self, flows: list[pl.Series], carry: list[list[pl.Series]]
    ) -> list[pl.Series]:
        """The same for states that reach one another: X^i_k = flow^i_k + Σ carry^ij_k·X^j_{k+1}."""
        flows, carry = [x.rechunk() for x in flows], [[x.rechunk() for x in row] for row in carry]
        blocks = [[flow.slice(0, self.sizes[0]) for flow in flows]]
        for start, size in zip(self.starts[1:], self.sizes[1:], strict=True):
            values = [flow.slice(start, size) for flow in flows]
            for j, later in enumerate(blocks[-1]):
                values = [
                    formulas.recursion(value, row[j].slice(start, size), later.slice(0, size))
                    for value, row in zip(values, carry, strict=True)
                ]
            blocks.append(values)
        return [_joined(list(own)) for own in zip(*blocks, strict=True)]

    def forward_together(
        self, inflows: list[pl.Series], carry: list[list[pl.Series]]
    ) -> list[pl.Series]:
        """Likewise from X_0 = 0: X^j_{k+1} = inflow^j_k + Σ carry^ji_k·X^i_k."""
        blocks = [[self._zeros.slice(0, self.sizes[-1])] * len(inflows)]
        for block in range(len(self.sizes) - 1, 0, -1):
            start, size = self.starts[block], self.sizes[block]
            values = [inflow.slice(start, size) for inflow in inflows]
            for i, before in enumerate(blocks[-1]):
                added = (row[i].slice(start, size) * before for row in carry)
                values = [value + more for value, more in zip(values, added, strict=True)]
            new = self._zeros.slice(0, self.sizes[block - 1] - size)
            blocks.append([value.append(new) for value in values])
        return [_joined(list(own)) for own in zip(*blocks[::-1], strict=True)]

    def added_up(self, values: pl.Series) -> pl.Series:
        """The sum over the years before k."""
        return self.forward(values, pl.ones(self.height, eager=True))

    def later(self, values: pl.Series) -> pl.Series:
        """X_{k+1} in the row of k; 0 at k = n."""
        blocks = (values.slice(*block) for block in zip(self.starts, self.sizes[1:], strict=False))
        return _joined([self._zeros, *blocks])


def _joined(blocks: list[pl.Series]) -> pl.Series:
    return pl.concat(blocks, rechunk=True)
