"""`Result`: a cohort's segments, computed or not, and the questions that they answer."""

import html
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from streamhaar.analysis.exports import export
from streamhaar.analysis.frequency import frequency
from streamhaar.analysis.lazy import DaskCollection, LazyTables
from streamhaar.analysis.matrix import matrix_column, region_matrix
from streamhaar.analysis.painting import paint
from streamhaar.analysis.quality import quality
from streamhaar.analysis.selection import Selection
from streamhaar.analysis.signals import valid_log2
from streamhaar.execution.saving import save_with_calls
from streamhaar.execution.sources import ComputedSegments
from streamhaar.method.calling.settings import Rule
from streamhaar.stages.source_cohort import (
    CohortLike,
    check_unchanged,
    find_sample_rows,
    find_source_cohort,
)
from streamhaar_storage.errors import InputError, explain_unknown_options, format_names
from streamhaar_storage.fs.location import Location, PathLike
from streamhaar_storage.model.probes import POSITION_LIMIT
from streamhaar_storage.stores.annotations import annotation_values
from streamhaar_storage.writers.export import segments_to_frame


class Result(DaskCollection):
    """What `segment` and `open_result` return. The current Dask scheduler does its work."""

    @property
    def samples(self) -> list[str]:
        """The samples' names, in order."""
        return list(self._selection.names)

    @property
    def genome(self) -> str | None:
        """The build's name, such as `"GRCh38"`, or None if it is not known."""
        build = self._selection.source.probes.genome
        return build.name if build else None

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that the segments are found with."""
        return dict(self._selection.source.provenance["settings"])

    @property
    def call_settings(self) -> dict[str, Any] | None:
        """The settings that the calls were made with, or None if there are no calls."""
        return dict(self._selection.source.provenance.get("calls", {})) or None

    @property
    def noise(self) -> pd.Series:
        """Each sample's estimated standard deviation."""
        selection = self._computed()
        noise = selection.finished.samples["noise"][selection.rows]
        return pd.Series(noise, pd.Index(self.samples, name="sample"), name="noise")

    @property
    def annotations(self) -> pd.DataFrame:
        """What the input says of each sample, such as a sample sheet's columns, to select with."""
        selection = self._selection
        known = selection.source.annotations_of(selection.rows)
        columns = {name: annotation_values(values) for name, values in known.items()}
        return pd.DataFrame(columns, pd.Index(self.samples, name="sample"))

    @property
    def lazy(self) -> LazyTables:
        """`segments()`, `genes(regions)` and `matrix(regions)`, as Dask collections."""
        return LazyTables(self._selection)

    def segments(self) -> pd.DataFrame:
        """Every segment: `sample`, `chrom`, `start`, `end`, `probes`, `mean`, `se`, and any calls.

        Coordinates are 0-based and half-open. The first use computes, and later ones do not.
        """
        selection = self._computed()
        segment_rows = np.concatenate(list(selection.batches()))
        columns = selection.call_columns + selection.allele_columns
        return segments_to_frame(
            segment_rows, selection.names, selection.source.probes.names, columns
        )

    def select(self, samples: Any = None, region: str | None = None) -> "Result":
        """Some samples and one region, as for `streamhaar.select`, with the full run's values.

        Only those samples are ever segmented. Segments that overlap the region are kept whole.
        """
        return Result(self._selection.narrowed(samples, region))

    def compute(self, **scheduling: Any) -> "Result":
        """The same result, with its segments in memory. `dask.compute(result)` gives it too.

        Args:
            **scheduling: Dask's `scheduler` or `num_workers`, in place of the current ones.
        """
        with dask.config.set(scheduling):
            return Result(self._selection.computed())

    @property
    def fitted(self) -> xr.DataArray:
        """Each probe's segment mean, as a lazy (sample, probe) array; NaN outside any segment."""
        return self._painted("fitted")

    @property
    def called(self) -> xr.DataArray:
        """`fitted`, with 0 wherever the call is neutral."""
        self._selection.call_column(None)
        return self._painted("called")

    @property
    def residual(self) -> xr.DataArray:
        """The signal less `fitted`, lazily; NaN at missing probes."""
        selection, fitted = self._selection, self.fitted
        cohort = find_source_cohort(selection.source)
        check_unchanged(selection.source, selection.rows, cohort)
        log2 = valid_log2(cohort)[find_sample_rows(cohort, selection.names)][:, selection.window]
        return fitted.copy(data=log2 - fitted.data).rename("residual")

    @explain_unknown_options
    def call(
        self,
        by: str = "mad",
        *,
        m: float = 3.0,
        fdr: float = 0.01,
        centre: bool = False,
        x_compensation: bool = False,
        exclude: Iterable[Any] = (),
        cohort: CohortLike | None = None,
        thresholds: Any = "cnvkit",
        purity: Any = None,
        ploidy: Any = None,
        germline: bool = False,
    ) -> "Result":
        """Mark each segment loss, neutral or gain. Returns this result, which now has the calls.

        A whole result opened from a store has them written there too.

        Args:
            by: `"levels"` is the best from log2 alone: it finds each sample's baseline and sex, and
                adds a `level` from -2 to 2. `"copies"` fits the purity, with alleles or from depth
                alone, and adds `copies`, `major`, `minor` and `fraction`. `"threshold"` gives
                levels by fixed cut-offs. The paper's `"mad"`, `"mergelevels"` and `"fdr"` may read
                the signal again.
            m: For `mad`: call means beyond this many times the residual noise.
            fdr: For `fdr`: the false discovery rate over segments.
            centre: Measure from each sample's baseline, not from 0.
            x_compensation: For males against a female reference: shift X, and leave out Y.
            exclude: Chromosomes to leave out. They are marked neutral.
            cohort: The input, or its path, if it has moved. It must be unchanged.
            thresholds: For `threshold`: `"cnvkit"`, `"gistic"`, or four rising log2 ratios.
            purity: For `copies`: fix it, with a number, or a dict or Series by sample name. By
                default an annotation of that name is used, or else it is fitted.
            ploidy: Likewise.
            germline: For `copies`: take every sample as pure and diploid, and add `evidence`.
        """
        from streamhaar.stages.call.rules import call, needs_signal

        rule = Rule(by, m, fdr, centre, thresholds, purity, ploidy, germline)
        left_out = [exclude] if isinstance(exclude, str) else list(exclude)
        known = self._selection.source
        reads = needs_signal(known, rule, left_out, x_compensation, cohort is not None)
        signal = find_source_cohort(known, cohort) if reads else None
        selection = self._computed()
        source = call(selection.finished, selection.rows, signal, rule, left_out, x_compensation)
        self._selection = replace(Selection.of(source), region=selection.region)
        return self

    def quality(self, *, threshold: float | None = None) -> pd.DataFrame:
        """For each whole sample: `noise`, `missing`, `segments`, `sex` and more.

        `altered` is the share of bases that are called, or beyond a `threshold`; NaN with neither.
        """
        return quality(self._computed(), threshold)

    def scores(self) -> pd.DataFrame:
        """For each whole sample: `ploidy`, `loh`, `doubled`, `hrd` and its parts, and each arm.

        Those that need major and minor copies are NaN without them. They are for research.
        """
        from streamhaar.analysis.scores import scores

        return scores(self._computed())

    def frequency(self, by: Any = None, *, threshold: float | None = None) -> xr.Dataset:
        """The share of samples with a `gain` and with a `loss`, at each probe.

        Args:
            by: An annotation's name, or a label for each sample: a DataArray, Series or dict by
                name, or a list in order. It adds the dimension `group`.
            threshold: Count means beyond this, in place of calls.
        """
        self._selection.call_column(threshold)
        return frequency(self._computed(), by, threshold)

    def matrix(
        self, regions: Any, value: str = "mean", *, encoding: str | None = None
    ) -> pd.DataFrame:
        """Samples by regions: the average over each region's probes, or its nearest probe's value.

        Args:
            regions: A gene file (BED, GTF, GFF3, refFlat, genePred or BioMart); a DataFrame of
                `chrom`, `start`, `end` and any `name`; or a width in bases, for fixed bins. Those
                on other chromosomes are left out, and counted in a warning.
            value: `"mean"` averages `fitted`, and `"call"` the calls, as -1, 0 and 1.
            encoding: The gene file's legacy code page, such as `"cp1250"`.
        """
        matrix_column(self._selection, value)
        return region_matrix(self._computed(), regions, value, encoding)

    def genes(
        self, regions: Any = None, *, cohort: CohortLike | None = None, encoding: str | None = None
    ) -> pd.DataFrame:
        """A row for each sample and gene: its own `probes` and `mean`, and its segment's `call`.

        A gene in several segments takes the most altered, and shows the `lowest` and `highest`.
        `blind` counts its bins in which one lost copy could not be told from noise.

        Args:
            regions: A gene file or DataFrame, as for `matrix`. By default, the input's `gene`.
            cohort: The input, or its path, if it has moved. Only `probes`, `mean` and `blind`
                need it.
            encoding: The gene file's legacy code page, such as `"cp1250"`.
        """
        from streamhaar.analysis.genes import gene_table

        return gene_table(self._computed(), regions, cohort, encoding)

    def peaks(self, genes: Any = None, *, exclude: Any = None, q: float = 0.25) -> pd.DataFrame:
        """The focal gains and losses that recur more than chance allows, the surest first.

        `start` and `end` are likely to hold the target. `samples` counts the `carriers`: those
        that are called so at the `summit`. `genes` has the best supported first, or the nearest.

        Args:
            genes: A gene file or DataFrame, as for `genes`. By default, the input's `gene`.
            exclude: Regions to leave out, such as germline variants: a file or DataFrame.
            q: The false discovery rate.
        """
        from streamhaar.analysis.peaks import peaks

        return peaks(self._computed(), genes, exclude, q)

    def arms(self, cytobands: Any = None) -> pd.DataFrame:
        """For each chromosome arm, the share of samples with most of it gained or lost, and q.

        Args:
            cytobands: A file such as UCSC's `cytoBand.txt` for your genome build, or a DataFrame
                with `chrom`, `start`, `end` and `name`. A known build needs none.
        """
        from streamhaar.analysis.arms import arms

        return arms(self._computed(), cytobands)

    def save(
        self,
        path: PathLike,
        *,
        force: bool = False,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Write a result store, or finish the one that an earlier use began at `path`.

        A store that was made from other input or settings is replaced only with `force`.
        """
        selection, location = self._selection, Location(path, storage_options)
        if selection.region is not None:
            raise InputError(f"{location}: a store holds whole samples; export a region instead")
        save_with_calls(selection.source, selection.rows, location, force)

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

        `genome` and `study` go into cBioPortal's meta file. The first defaults to the known build.
        """
        location = Location(path, storage_options)
        export(self._selection, location, format, force, genome=genome, study=study)

    def report(
        self,
        path: PathLike,
        *,
        force: bool = False,
        cohort: CohortLike | None = None,
        genes: Any = None,
        encoding: str | None = None,
    ) -> None:
        """Write one HTML page that works offline. Give `cohort` if the input has moved.

        `genes` is a gene file or DataFrame, as for `matrix`; by default, the input's `gene`.
        """
        from streamhaar.report import write_report

        write_report(self._computed(), Location(path), force, cohort, genes, encoding)

    def __repr__(self) -> str:
        return "\n".join(
            ["<streamhaar.Result>", *(f"  {name:<10}{text}" for name, text in self._facts())]
        )

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align: left">{1}</{0}>'.format
        rows = (
            f"<tr>{cell('th', name)}{cell('td', html.escape(text))}</tr>"
            for name, text in self._facts()
        )
        return f"<table><caption>streamhaar.Result</caption>{''.join(rows)}</table>"

    def _facts(self) -> list[tuple[str, str]]:
        """Nothing here computes or reads."""
        selection = self._selection
        source, region, segments = selection.source, selection.region, "not yet computed"
        if isinstance(source, ComputedSegments):
            segments = f"{source.samples['segments'][selection.rows].sum():,} in these samples"
        where = "all"
        if region is not None:
            where = (
                f"{source.probes.names[region.chrom]}"
                + f":{region.start + 1:,}-{region.end:,}" * (region.end < POSITION_LIMIT)
            )
        listings = {"settings": self.settings, "calls": self.call_settings or {}}
        return [
            ("samples", f"{len(selection.rows):,} ({format_names(self.samples, 3)})"),
            ("probes", f"{len(source.probes):,} on {len(source.probes.names):,} chromosomes"),
            ("region", where),
            ("segments", segments),
            *(
                (name, ", ".join(f"{k}={v}" for k, v in given.items()) or "none")
                for name, given in listings.items()
            ),
        ]

    def _computed(self) -> Selection:
        self._selection = self._selection.computed()
        return self._selection

    def _painted(self, name: str) -> xr.DataArray:
        selection = self._selection
        whole = paint(selection.source, selection.rows, called=name == "called").rename(name)
        return whole if selection.region is None else whole.isel(probe=selection.window)
