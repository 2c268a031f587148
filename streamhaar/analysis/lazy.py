"""A result's tables as Dask collections."""

from typing import Any

import xarray as xr

from streamhaar.analysis.exports import segment_table
from streamhaar.analysis.matrix import lazy_matrix
from streamhaar.analysis.selection import Selection
from streamhaar.stages.source_cohort import CohortLike


class Lazy:
    """`result.lazy`: tables too large for memory, which the workers make when Dask asks."""

    def __init__(self, selection: Selection) -> None:
        self._selection = selection

    def segments(self) -> Any:
        """`Result.segments`, as a Dask DataFrame."""
        return segment_table(self._selection).lazy(0)

    def genes(
        self, regions: Any = None, *, cohort: CohortLike | None = None, encoding: str | None = None
    ) -> Any:
        """`Result.genes`, as a Dask DataFrame."""
        from streamhaar.analysis.genes import lazy_genes

        return lazy_genes(self._selection, regions, cohort, encoding)

    def matrix(
        self, regions: Any, value: str = "mean", *, encoding: str | None = None
    ) -> xr.DataArray:
        """`Result.matrix`, as a Dask-backed array of `sample` by `region`."""
        return lazy_matrix(self._selection, regions, value, encoding)
