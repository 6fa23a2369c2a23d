"""The policy years of many contracts, laid out so that a recursion steps over all at once."""

from itertools import accumulate

import numpy as np
import polars as pl

from valuation import formulas


class PolicyYears:
    """A row for each cell and each anniversary k from 0 to its n.

    Cells are sorted by n, longest first, and rows lie in blocks by the years left, n − k. Each
    block then holds the first so many cells, so a step is arithmetic on two slices. The steps are
    many and small, and a call costs numpy less than polars.
    """

    def __init__(self, n: pl.Series) -> None:
        self.n = n.cast(pl.Int32)
        terms = self.n.to_numpy()
        sizes = len(terms) - np.searchsorted(terms[::-1], np.arange(terms[0] + 1))
        self.sizes: list[int] = sizes.tolist()
        self.starts = [0, *accumulate(self.sizes)]
        self.height = self.starts.pop()
        # From the contracts' ends back: the rows of a year, and the same cells' rows a year later.
        steps = zip(self.starts[1:], self.starts, self.sizes[1:], strict=False)
        self._steps = [(slice(a, a + size), slice(b, b + size)) for a, b, size in steps]
        cells = np.arange(len(terms), dtype=np.uint32)
        self.cell = pl.Series(np.concatenate([cells[:size] for size in self.sizes]))
        years = [terms[:size] - block for block, size in enumerate(self.sizes)]
        self.k = pl.Series("k", np.concatenate(years))

    def row(self, cell: pl.Series, k: pl.Series | int) -> pl.Series:
        """The row of each cell's anniversary k. Years past the end give the last row."""
        starts, cells = np.array(self.starts, np.uint32), cell.to_numpy()
        left = self.n.to_numpy().take(cells) - (k if isinstance(k, int) else k.to_numpy())
        return pl.Series(starts.take(left, mode="clip") + cells)

    def forward(self, inflow: pl.Series, carry: pl.Series) -> pl.Series:
        """X_k for every row, from X_0 = 0 and X_{k+1} = inflow_k + carry_k·X_k."""
        return self.forward_together([inflow], [[carry]])[0]

    def backward(
        self, flows: list[pl.DataFrame], carry: list[list[pl.Series]]
    ) -> list[pl.DataFrame]:
        """For each state i and column: X^i_k = flow^i_k + Σ carry^ij_k·X^j_{k+1}, back from n."""
        values = [np.stack([column.to_numpy() for column in flow]) for flow in flows]
        chances = [[column.to_numpy() for column in row] for row in carry]
        # What is no number stops the run later, where the policy can be named.
        with np.errstate(all="ignore"):
            for now, later in self._steps:
                for own, row in zip(values, chances, strict=True):
                    for chance, other in zip(row, values, strict=True):
                        own[:, now] = formulas.recursion(own[:, now], chance[now], other[:, later])
        return [pl.DataFrame(list(map(pl.Series, flows[0].columns, own))) for own in values]

    def forward_together(
        self, inflows: list[pl.Series], carry: list[list[pl.Series]]
    ) -> list[pl.Series]:
        """For states that reach one another: X^j_{k+1} = inflow^j_k + Σ carry^ji_k·X^i_k."""
        flows = [inflow.to_numpy() for inflow in inflows]
        chances = [[column.to_numpy() for column in row] for row in carry]
        values = np.zeros((len(flows), self.height))
        with np.errstate(all="ignore"):
            for now, later in reversed(self._steps):
                for own, flow, row in zip(values, flows, chances, strict=True):
                    own[later] = flow[now]
                    for chance, other in zip(row, values, strict=True):
                        own[later] += chance[now] * other[now]
        return [pl.Series(own) for own in values]

    def added_up(self, values: pl.Series) -> pl.Series:
        """The sum over the years before k."""
        return self.forward(values, pl.ones(self.height, eager=True))

    def later(self, values: pl.Series) -> pl.Series:
        """X_{k+1} in the row of k; 0 at k = n."""
        own = values.to_numpy()
        blocks = [np.zeros(len(self.n)), *(own[later] for _, later in self._steps)]
        return pl.Series(np.concatenate(blocks))
