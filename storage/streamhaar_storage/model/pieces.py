"""Parts of a Dask array, each with only the tasks that it needs.

Dask's own slicing and culling go through the whole graph, which for every block of a cohort would
cost the square of its samples.
"""

import uuid
from collections import defaultdict
from operator import itemgetter
from typing import Any

import numpy as np
from dask.blockwise import Blockwise
from dask.core import keys_in_tasks
from dask.delayed import Delayed

from streamhaar_storage.lazy import Array


class Pieces:
    """Of a (sample, probe) array."""

    def __init__(self, array: Any) -> None:
        self._name = array.name
        self._edges = [np.append(0, np.cumsum(sizes)) for sizes in array.chunks]
        self._patterns: dict[str, Blockwise] = {}  # they make a task when it is asked for
        self._tasks: dict[Any, Any] = {}
        for layer in array.dask.layers.values():
            if isinstance(layer, Blockwise):
                self._patterns[layer.output] = layer
            else:
                self._tasks.update(getattr(layer, "mapping", layer))

    def __contains__(self, key: Any) -> bool:
        return key in self._tasks or self._pattern_of(key) is not None

    def piece(self, samples: Array, first: int, stop: int) -> Delayed:
        """`samples` rise."""
        tops, lefts = self._edges
        name, numbers = f"piece-{uuid.uuid4().hex}", tops.searchsorted(samples, "right") - 1
        columns = range(lefts.searchsorted(first, "right") - 1, lefts.searchsorted(stop))
        graph: dict[Any, Any] = {}
        grid, chunks = [], []
        for row in np.unique(numbers).tolist():
            rows = samples[numbers == row] - tops[row]
            down = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows
            grid.append([(f"part-{name}", row, column) for column in columns])
            for key, column in zip(grid[-1], columns, strict=True):
                across = slice(max(first - lefts[column], 0), stop - lefts[column])
                chunks.append((self._name, row, column))
                graph[key] = itemgetter((down, across)), chunks[-1]
        graph[name] = _joined, grid
        return Delayed(name, graph | self._needed_for(chunks))

    def _pattern_of(self, key: Any) -> str | None:
        return key[0] if isinstance(key, tuple) and key and key[0] in self._patterns else None

    def _needed_for(self, keys: list[Any]) -> dict[Any, Any]:
        graph: dict[Any, Any] = {}
        while keys:
            by_pattern = defaultdict(set)
            for key in keys:
                by_pattern[self._pattern_of(key)].add(key)
            found: dict[Any, Any] = {}
            for name, some in by_pattern.items():
                tasks: Any = self._patterns[name].cull(some, ())[0] if name else self._tasks
                found |= {key: tasks[key] for key in some}
            graph |= found
            needed = keys_in_tasks(self, found.values())  # type: ignore[arg-type]
            keys = [key for key in needed if key not in graph and key in self]
        return graph


def _joined(grid: list[list[Any]]) -> Array:
    parts = [[np.asarray(part) for part in row] for row in grid]
    return parts[0][0] if len(parts) == len(parts[0]) == 1 else np.block(parts)
