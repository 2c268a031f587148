"""What lets `dask.compute` and `dask.persist` take a result."""

from functools import cached_property
from typing import Any, Self

import dask.threaded
from dask.delayed import Delayed

from streamhaar.analysis.selection import Selection
from streamhaar.execution.remarks import join_remarked, remarks_of, warn_of_remarks
from streamhaar.execution.sources import Finished, warn_of_empty
from streamhaar.execution.work import task
from streamhaar_storage.stores.results import SegmentBlock, with_coordinates


class DaskCollection:
    """As with xarray, one that is already computed has no graph, and Dask passes it through."""

    __dask_scheduler__ = staticmethod(dask.threaded.get)
    __dask_optimize__ = None

    def __init__(self, selection: Selection) -> None:
        self._selection = selection

    @cached_property
    def _table(self) -> Delayed:
        jobs = self._selection.source.jobs(self._selection.rows, running=False)
        return task(join_remarked, [job.task for _, job in jobs])

    def __dask_graph__(self) -> Any:
        return None if isinstance(self._selection.source, Finished) else self._table.dask

    def __dask_keys__(self) -> list[Any]:
        return [self._table.key]

    def __dask_layers__(self) -> list[Any]:
        return [self._table.key]

    def __dask_tokenize__(self) -> Any:
        return id(self._selection) if self.__dask_graph__() is None else self._table.key

    def __dask_postcompute__(self) -> tuple[Any, tuple[()]]:
        return self._holding, ()

    def __dask_postpersist__(self) -> tuple[Any, tuple[()]]:
        key = self._table.key
        return lambda graph, rename=None: self._holding([Delayed(key, graph).compute()]), ()

    def _holding(self, tables: list[SegmentBlock]) -> Self:
        selection, (samples, segments) = self._selection, tables[0]
        warn_of_empty(selection.names, samples, probes := selection.source.probes)
        warn_of_remarks(selection.names, remarks_of(tables[0]))
        return type(self)(
            selection.holding(SegmentBlock(samples, with_coordinates(segments, probes)))
        )
