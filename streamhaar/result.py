"""`Result`: a cohort's segments, computed or not."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from streamhaar_storage.location import Location, PathLike
from streamhaar_storage.stores.results import Block
from streamhaar_storage.writers import format_of, write_export
from streamhaar_storage.writers.export import Segmentation, as_frame
from streamhaar_storage.writers.output import Outputs

from .graph.painting import paint
from .graph.saving import save_result
from .graph.sources import Finished, Pending, Source
from .method.records import Array


class Result:
    """What `segment` and `open_result` return. The current Dask scheduler does its work."""

    def __init__(self, source: Source) -> None:
        self._source, self._rows = source, np.arange(len(source.names))

    def __repr__(self) -> str:
        state = "not yet computed" if isinstance(self._source, Pending) else "computed"
        size = f"{len(self._rows):,} samples, {len(self._source.probes):,} probes"
        return f"<streamhaar.Result: {size}, {self.settings['method']}, {state}>"

    @property
    def samples(self) -> list[str]:
        """The samples' names, in order."""
        return list(self._source.names[self._rows])

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that the segments are found with."""
        return dict(self._source.provenance["settings"])

    def segments(self) -> pd.DataFrame:
        """Every segment: `sample`, `chrom`, `start`, `end`, `probes`, `mean` and `se`.

        Coordinates are 0-based and half-open. The first call computes, and later ones do not.
        """
        source = self._computed()
        rows = Block.join(list(source.blocks(self._rows))).segments
        return as_frame(rows, source.names[self._rows], source.probes.names)

    @property
    def noise(self) -> pd.Series:
        """Each sample's estimated standard deviation."""
        noise = self._computed().samples["noise"][self._rows]
        return pd.Series(noise, pd.Index(self.samples, name="sample"), name="noise")

    @property
    def fitted(self) -> xr.DataArray:
        """Each probe's segment mean, as a lazy (sample, probe) array; NaN outside any segment."""
        return paint(self._source, self._rows, "mean").rename("fitted")

    def save(
        self,
        path: PathLike,
        *,
        force: bool = False,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Write a result store, or finish the one that an earlier call began at `path`.

        A store that was made from other input or settings is replaced only with `force`.
        """
        save_result(self._source, self._rows, Location(path, storage_options), force)

    def export(
        self,
        path: PathLike,
        format: str | None = None,
        *,
        force: bool = False,
        genome: str | None = None,
        study: str | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Stream the segments to a file, in the `format` given or else the suffix's.

        `genome` and `study` go into cBioPortal's meta file.
        """
        location, outputs = Location(path, storage_options), Outputs(force, self._source.inputs)
        format = format_of(location, format)
        write_export([self._segmentation()], location, format, outputs, genome=genome, study=study)

    def _computed(self) -> Finished:
        if not isinstance(source := self._source, Finished):
            table = Block.join(list(source.blocks(self._rows)))
            names = source.names[self._rows]
            source = Finished(names, source.probes, source.provenance, source.inputs, table)
            self._source, self._rows = source, np.arange(len(names))
        return source

    def _segmentation(self) -> Segmentation:
        def batches() -> Iterator[Array]:
            done = 0
            for samples, segments in self._source.blocks(self._rows):
                segments["sample"] += done
                done += len(samples)
                yield segments

        return Segmentation(self._source.names[self._rows], self._source.probes, batches())
