"""Cutting many blocks out of a user's Dask array, each with only the tasks that it needs.

Dask's own slicing and culling go through the array's whole graph. Doing that for every block of a
cohort would take time in proportion to the square of the number of samples. `DaskSlicer` indexes
the graph once, and then follows dependencies from just the chunks that a block overlaps.
"""

import uuid
from collections import defaultdict
from operator import itemgetter
from typing import Any

import numpy as np
from dask.blockwise import Blockwise
from dask.core import keys_in_tasks
from dask.delayed import Delayed

from streamhaar_storage.array_types import AnyArray, IntArray

_Graph = dict[Any, Any]  # Dask tasks by their keys


class DaskSlicer:
    """Makes tasks for blocks of one (sample, probe) Dask array."""

    def __init__(self, array: Any) -> None:
        self._name = array.name
        self._row_edges = np.append(0, np.cumsum(array.chunks[0]))
        self._column_edges = np.append(0, np.cumsum(array.chunks[1]))
        # A blockwise layer is a template, which makes a task only when it is asked for one.
        self._blockwise_layers: dict[str, Blockwise] = {}
        self._plain_tasks: _Graph = {}
        for layer in array.dask.layers.values():
            if isinstance(layer, Blockwise):
                self._blockwise_layers[layer.output] = layer
            else:
                self._plain_tasks.update(getattr(layer, "mapping", layer))

    def __contains__(self, key: Any) -> bool:
        """Return whether `key` is in the array's graph. Dask's `keys_in_tasks` asks this."""
        return key in self._plain_tasks or self._blockwise_layer_name(key) is not None

    def block(self, samples: IntArray, first: int, stop: int) -> Delayed:
        """Return a task that gives `array[samples, first:stop]`. `samples` must be ascending."""
        name = f"piece-{uuid.uuid4().hex}"
        chunk_rows = self._row_edges.searchsorted(samples, "right") - 1
        first_column = self._column_edges.searchsorted(first, "right") - 1
        chunk_columns = range(first_column, self._column_edges.searchsorted(stop))

        # One task cuts the wanted part out of each chunk, and a last one joins the parts.
        graph: _Graph = {}
        part_keys = []
        chunk_keys = []
        for chunk_row in np.unique(chunk_rows).tolist():
            rows = samples[chunk_rows == chunk_row] - self._row_edges[chunk_row]
            is_consecutive = rows[-1] - rows[0] < len(rows)
            row_index = slice(rows[0], rows[-1] + 1) if is_consecutive else rows
            row_of_parts = []
            for chunk_column in chunk_columns:
                left = self._column_edges[chunk_column]
                column_index = slice(max(first - left, 0), stop - left)
                chunk_key = (self._name, chunk_row, chunk_column)
                part_key = (f"part-{name}", chunk_row, chunk_column)
                graph[part_key] = (itemgetter((row_index, column_index)), chunk_key)
                chunk_keys.append(chunk_key)
                row_of_parts.append(part_key)
            part_keys.append(row_of_parts)
        graph[name] = (_join_parts, part_keys)
        return Delayed(name, graph | self._subgraph(chunk_keys))

    def _blockwise_layer_name(self, key: Any) -> str | None:
        """Return the name of the blockwise layer that makes `key`, or None if none does."""
        if isinstance(key, tuple) and key and key[0] in self._blockwise_layers:
            return str(key[0])
        return None

    def _subgraph(self, keys: list[Any]) -> _Graph:
        """Return the tasks for `keys` and for all that they depend on, found breadth first."""
        graph: _Graph = {}
        while keys:
            keys_by_layer = defaultdict(set)
            for key in keys:
                keys_by_layer[self._blockwise_layer_name(key)].add(key)
            found: _Graph = {}
            for layer_name, layer_keys in keys_by_layer.items():
                tasks: Any = self._plain_tasks
                if layer_name:
                    tasks, _ = self._blockwise_layers[layer_name].cull(layer_keys, ())
                found |= {key: tasks[key] for key in layer_keys}
            graph |= found
            dependencies = keys_in_tasks(self, found.values())  # type: ignore[arg-type]
            keys = [key for key in dependencies if key not in graph and key in self]
        return graph


def _join_parts(grid: list[list[Any]]) -> AnyArray:
    parts = [list(map(np.asarray, row)) for row in grid]
    if len(parts) == 1 and len(parts[0]) == 1:
        return parts[0][0]  # `np.block` would copy it
    return np.block(parts)
