"""SNP sites joined to a cohort's probes or bins, on one sorted axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from streamhaar_storage.errors import InputError, some_of, warn
from streamhaar_storage.ingest.additions.allele_files import allele_files, counted_files
from streamhaar_storage.ingest.chromosome_files import held_twice
from streamhaar_storage.ingest.files import SMALL
from streamhaar_storage.ingest.genomes import sheet_reaches
from streamhaar_storage.ingest.lining_up import line_up, match, stored_places
from streamhaar_storage.ingest.parsing import Parse
from streamhaar_storage.ingest.scratch.folder import Scratch
from streamhaar_storage.ingest.scratch.sharing import lent
from streamhaar_storage.ingest.tracks import SpooledTrack
from streamhaar_storage.lazy import Array
from streamhaar_storage.model.cohort import checked_cohort
from streamhaar_storage.model.genome import chromosome_key
from streamhaar_storage.model.genome.agreeing import Witness, check_same_build
from streamhaar_storage.model.genome.fitting import Reach
from streamhaar_storage.model.probes import ChromosomeRuns, Probes
from streamhaar_storage.model.rearranged import Rearranged
from streamhaar_storage.model.tracks import ALLELES, PROBE_VARIABLES, TRACKS, Track
from streamhaar_storage.options import ReadOptions


def with_sites(
    dataset: xr.Dataset, options: ReadOptions, scratch: Scratch, counted: Sequence[Parse] = ()
) -> xr.Dataset:
    """The alleles, `counted` in reads or else from files, replace any that the cohort has."""
    cohort = checked_cohort(dataset, "log2" if "log2" in dataset else "depth")
    names = cohort.samples.tolist()
    files, owners = (
        counted_files(counted, names, scratch) if counted else allele_files(options, names, scratch)
    )
    sheets = [sheet for file in files for sheet in file.sheets]
    ours, seen = cohort.probes.witness("the samples"), dict[object, Reach]()
    for file in files:
        check_same_build(ours, Witness(file.name, sheet_reaches(file.sheets, seen), file.build))
    for sheet in sheets:
        sheet.respell_as(cohort.probes)
    lineup = line_up(sheets, scratch)
    sizes, own, site, position, end = _axis(cohort.probes, lineup.probes, files[0].name)
    samples = np.arange(len(cohort.samples))
    tracks = {
        name: Rearranged(track, samples, own, TRACKS[name].absent)
        for name, track in cohort.tracks.items()
        if name not in ALLELES
    }
    for name in ALLELES:
        has = np.repeat([name in s.tracks for s in sheets], [len(s.samples) for s in sheets])
        rows = np.where(has, owners, -1)
        if name == "baf" and (twice := held_twice(sheets, rows)) is not None:
            raise InputError(
                f"--alleles gives the alleles of {names[twice]!r} twice; give them once"
            )
        if (rows >= 0).any():
            track = SpooledTrack(name, sheets, lineup, rows, len(samples))
            tracks[name] = Rearranged(Track(track), samples, site)
    chrom = ChromosomeRuns(cohort.probes.names, np.cumsum([0, *sizes]), 1 << 20)
    small = not scratch.shared and len(samples) * len(own) <= SMALL
    vectors: dict[str, Any] = {
        "chrom": chrom[:] if small else chrom.to_dask(),
        "position": position,
    }
    vectors |= {} if cohort.probes.end is None else {"end": end}
    for name, values in cohort.probe_variables.items():
        vectors[name] = np.where(own < 0, PROBE_VARIABLES[name].unknown, values[:][own])
    joined = dataset.drop_dims("probe").assign(
        {
            n: (("sample", "probe"), t[:] if small else lent(t, scratch).to_dask())
            for n, t in tracks.items()
        }
    )
    joined = joined.assign_coords({name: ("probe", values) for name, values in vectors.items()})
    joined.encoding = dict(dataset.encoding)
    return joined


def _axis(probes: Probes, sites: Probes, file: str) -> tuple[list[int], Array, Array, Array, Array]:
    """Each chromosome's size; then each joint probe's number in both or -1, position and end."""
    theirs = {chromosome_key(str(name)): number for number, name in enumerate(sites.names)}
    parts, unused = [], set(theirs.values())
    for number, name in enumerate(probes.names):
        known = stored_places(probes, number)
        own = np.arange(*probes.bounds[number : number + 2])
        part = np.stack([own, np.full(len(own), -1), *known])
        other = theirs.get(chromosome_key(str(name)))
        if other is not None and other in unused:
            unused.remove(other)
            wanted = stored_places(sites, other)
            numbers, same = np.arange(*sites.bounds[other : other + 2]), match(known, wanted)
            part[1, same[same >= 0]] = numbers[same >= 0]
            new = np.stack([np.full(len(same), -1), numbers, *wanted])[:, same < 0]
            part = np.insert(part, np.searchsorted(known.position, new[2], "right"), new, axis=1)
        parts.append(part)
    strange = some_of([str(sites.names[number]) for number in sorted(unused)], 3)
    if len(unused) == len(sites.names):
        raise InputError(
            f"{file} has the chromosomes {strange}, and the samples "
            f"{some_of(probes.names.tolist(), 3)}; give alleles on the same genome"
        )
    if unused:
        warn(f"the alleles on {strange} are left out, since the samples have no probes there")
    own, site, position, end = np.hstack(parts)
    return [part.shape[1] for part in parts], own, site, position, end
