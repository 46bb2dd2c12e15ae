"""One size axis for several meshes that differ only where a harvest limit splits a cell."""

from dataclasses import replace

import numpy as np

from ipm_reference.mesh.grid import Grid
from scenario_spec.records import Array


class SharedCells:
    """Every cell of any of the meshes, in order of size. Cells of two meshes may overlap.

    Attributes:
        owned: [cell, mesh], 1 where the cell is one of that mesh's.
        sizes: [mesh, cell], the centre of that mesh's own cell at the same size.
        grid: For evaluating rates and kernels. A cell that another mesh splits has no width in
            it, and gets its chances from its parts by `complete`.
    """

    def __init__(self, grids: list[Grid]) -> None:
        edges = np.unique(np.concatenate([grid.edges for grid in grids]))
        # A cell is named by the places of its two ends among all the edges.
        ends = [np.searchsorted(edges, grid.edges) for grid in grids] + [np.arange(len(edges))]
        names = [places[:-1] * len(edges) + places[1:] for places in ends]
        cells = np.unique(np.concatenate(names))
        centres = edges[np.array(np.divmod(cells, len(edges)))].sum(axis=0) / 2
        for grid, own in zip(grids, names, strict=False):  # a sliver's centre may be its one size
            centres[np.searchsorted(cells, own)] = grid.centres
        order = np.argsort(centres, kind="stable")
        self._low, self._high = low, high = np.divmod(cells[order], len(edges))
        self.owned = np.column_stack([np.isin(cells[order], own) for own in names[:-1]]) * 1.0
        whole = high - low == 1
        self._parts = {
            int(cell): np.flatnonzero(whole & (low >= low[cell]) & (high <= high[cell]))
            for cell in np.flatnonzero(~whole)
        }
        self.grid = replace(grids[0], centres=centres[order], edges=edges[np.r_[0, whole.cumsum()]])
        self.sizes = np.array([grid.centres[grid.cells_of(self.grid.centres)] for grid in grids])
        self.overlap = bool(self._parts)

    def complete(self, chances: Array) -> Array:
        """Fill in, along the first axis, the chance of each cell that has parts."""
        for cell, parts in self._parts.items():
            chances[cell] = chances[parts].sum(axis=0)
        return chances

    def keep_apart(self, kernel: Array) -> Array:
        """Clear the moves between overlapping cells, which no one mesh has."""
        for cell in self._parts:
            others = (self._low < self._high[cell]) & (self._high > self._low[cell])
            others[cell] = False
            kernel[cell, others] = kernel[others, cell] = 0
        return kernel
