"""Files of alignments, counted, as the sheets that any other file of depth or alleles gives."""

import logging
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamhaar_storage.deferred import dask
from streamhaar_storage.errors import InputError, counted, some_of, warn
from streamhaar_storage.fs.location import Location
from streamhaar_storage.ingest.alignments.bins import (
    Bins,
    bins_of,
    capture_depth,
    chosen_width,
    mappability,
    unmeasured,
)
from streamhaar_storage.ingest.alignments.counting import (
    CountingContext,
    CountingPiece,
    count_pieces,
    load_allele_counts,
    load_depth,
    plan_pieces,
)
from streamhaar_storage.ingest.alignments.design import design_of
from streamhaar_storage.ingest.alignments.pairs import matched_normals, survey
from streamhaar_storage.ingest.genomes import build_of_lengths
from streamhaar_storage.ingest.parsing import Parse
from streamhaar_storage.ingest.scratch.folder import Scratch, Spool
from streamhaar_storage.ingest.scratch.sheets import Sheet
from streamhaar_storage.ingest.spooling import Member, Spooled
from streamhaar_storage.lazy import Array
from streamhaar_storage.model.genome.names import bare_name
from streamhaar_storage.options import FOR_ALIGNMENTS, ReadOptions
from streamhaar_storage.readers.alignments.files import Alignments
from streamhaar_storage.readers.alignments.reads import LEAST_MAPQ
from streamhaar_storage.readers.formats.alleles.counts import FEWEST_READS, fractions, trusted
from streamhaar_storage.readers.reading import Batch, Labels

log = logging.getLogger("streamhaar")

_PILOTS = 8  # files that choose the width, and show what is hard to map


class Counted(NamedTuple):
    depths: list[Parse]
    reference: Parse | None
    alleles: list[Parse]  # of each file, or none
    width: int


def count_files(
    files: Sequence[Location],
    normals: Sequence[Location],
    is_matched: bool,
    options: ReadOptions,
    place: Location | None,
    scratch: Scratch,
) -> Counted:
    """Of the `normals`, only the alleles of those that are some tumour's own are counted."""
    if unused := [name for name in options.to_json() if name not in FOR_ALIGNMENTS]:
        raise InputError(f"{files[0]} holds reads, so leave out --{unused[0].replace('_', '-')}")
    if options.reference:
        normals, is_matched = [Location(options.reference, files[0].options)], True
    is_shared = place is not None or scratch.shared is not None
    place = place or (scratch.shared or Location(scratch.folder)) / "counted"
    with dask.config.set({} if is_shared else {"scheduler": "threads"}):
        wanted = [*files, *(normals if options.sites or options.reference else ())]
        design, every = design_of(survey([at.looked_up() for at in wanted]), options)
        samples, others, tally = (
            every[: len(files)],
            every[len(files) :],
            CountingContext.of(design, place),
        )
        pairs = dict.fromkeys(range(len(samples)), len(samples))
        if not (is_matched and others):
            pairs = matched_normals(samples, others, options) if options.sites else {}
        depths = [
            plan_pieces(one, tally, False) for one in (every if options.reference else samples)
        ]
        with_sites = {*range(len(samples)), *pairs.values()} if options.sites else set()
        alleles = {number: plan_pieces(every[number], tally, True) for number in with_sites}
        pieces = [piece for own in (*depths, *alleles.values()) for piece in own]
        log.info("Counting the reads of %s", counted(len({*range(len(depths)), *alleles}), "file"))
        if done := count_pieces(pieces, tally):
            log.info("%s of %s pieces were counted before", f"{done:,}", f"{len(pieces):,}")
    pilots = sorted(depths, key=lambda own: own[0].file.sample)[:: -(-len(depths) // _PILOTS)]
    width, placeable = _piloted(pilots, tally, options)
    homes = Counter(one.sample for one in samples)

    def parse(own: list[CountingPiece]) -> Parse:
        facts = placeable if own is pilots[0] else None, homes[own[0].file.sample] > 1
        return Parse((), partial(_depth_sheet, own, tally, width, *facts))

    parses = [parse(own) for own in depths]
    of_alleles = [
        Parse((), partial(_allele_sheet, alleles[at], alleles.get(pairs.get(at, -1)), tally))
        for at in range(len(samples) if options.sites else 0)
    ]
    return Counted(
        parses[: len(files)], parses[-1] if options.reference else None, of_alleles, width
    )


def _piloted(
    pilots: list[list[CountingPiece]], tally: CountingContext, options: ReadOptions
) -> tuple[int, Array | None]:
    """The bins' width; and their mappability, for the first of these files."""
    design, first = tally.design, pilots[0][0].file
    widths, cells, is_capture = [], np.zeros(1, np.uint32), False
    for own in pilots:
        depth = load_depth(own, design.cell)
        widths.append(
            chosen_width(own[0].file, depth, design) if options.bins is None else options.bins
        )
        is_capture |= not design.targets and capture_depth(depth) is not None
        cells = (
            cells + depth.cells
            if [*own[0].file.lengths.values()] == [*first.lengths.values()]
            else cells
        )
    width = sorted(widths)[len(widths) // 2]
    if options.bins is None and design.targets:
        off = (
            f"bins of {width // 1000:,} kb between them"
            if width
            else "too few reads off target for bins"
        )
        log.info("The counts are in the targets, with %s", off)
    elif options.bins is None:
        log.info(
            "The bins are %s kb wide, to suit the depth; --bins sets another width",
            f"{width // 1000:,}",
        )
    if is_capture:
        warn(
            f"the reads of {first.file} pile up in a few places, as a capture's do; give its "
            "--targets, and --normals from the same assay"
        )
    if design.targets or is_capture or not cells[0].any():
        return width, None
    build = build_of_lengths(first.lengths)
    has_gaps = build is not None and build.name != "T2T-CHM13" and not options.fasta
    shares = mappability(first, cells, design, width, has_gaps)
    if has_gaps:
        log.info(
            "With no --fasta, a long stretch with no read at all is taken for a gap in the assembly"
        )
    return width, shares if shares.min() < 0.9 else None


def _depth_sheet(
    pieces: list[CountingPiece],
    tally: CountingContext,
    width: int,
    placeable: Array | None,
    is_part: bool,
    scratch: Scratch,
    _: int,
) -> Spooled:
    file, design = pieces[0].file, tally.design
    depth = load_depth(pieces, design.cell)
    bins, names = bins_of(file, depth, design, width), list(file.lengths)
    if not bins.counts.any():
        where = " in the targets; check their build" if design.targets else "; check the file"
        raise InputError(f"{file.file} has no read of mapping quality {LEAST_MAPQ} or more{where}")
    outside, is_empty = unmeasured(file, depth, bins, design.cell)
    seen = bins.counts[bins.is_target & ~outside]
    if (
        len(seen)
        and (pile := capture_depth(depth))
        and np.median(seen) < 0.05 * pile
        and not is_part
    ):
        raise InputError(
            f"the reads of {file.file} pile up elsewhere than in most of the targets; give the "
            "targets of its own assay and genome build, or if the file is cut short, copy it again"
        )
    texts = {"gene": bins.genes} if bins.genes.any() else {}
    if design.targets and width:
        texts["stratum"] = np.where(bins.is_target, "target", "antitarget")
    variables = {name: pa.array(cells, pa.string()) for name, cells in texts.items()}
    variables |= {} if placeable is None else {"mappability": pa.array(placeable)}
    values = {"value": np.where(outside, np.nan, bins.counts).astype(np.float32)[None]}
    chrom = Labels(bins.chrom.astype(np.int32), names)
    batch = Batch(chrom, bins.start + 1, bins.end, values, probe_variables=variables)
    sheet = _sheet(file, batch.without(is_empty, ""), scratch)
    sheet.scale = "depth"
    sizes = f"{depth.cells[0].sum():,} fragments, {sheet.rows:,} bins"
    facts = f"{file.format}, sample {file.sample!r}, {sizes}"
    member = Member(str(file.file), 1, "; ".join(filter(None, [facts, file.note])))
    doubts = [] if is_part else _lacking(file, bins, outside, is_empty)
    return Spooled([member], [file.file.place], [sheet], doubts, build_of_lengths(file.lengths))


def _lacking(file: Alignments, bins: Bins, outside: Array, is_empty: Array) -> list[str]:
    names, is_cut, places = list(file.lengths), outside & ~is_empty, []
    first, last = np.flatnonzero(bins.counts > 0)[[0, -1]]
    if is_cut[: first + 1].any():
        places.append(f"before {names[bins.chrom[first]]}:{bins.start[first] + 1:,}")
    if is_cut[last:].any():
        places.append(f"after {names[bins.chrom[last]]}:{bins.end[last]:,}")
    if empty := [names[number] for number in np.unique(bins.chrom[is_empty])]:
        places.append(f"on {some_of(empty)}")
    doubt = (
        f"{file.file} has no reads {' or '.join(places)}, so nothing is measured there; unless it "
        "is meant to hold only a part of the genome, it was cut short"
    )
    return [doubt] if places else []


def _sheet(file: Alignments, batch: Batch, scratch: Scratch) -> Sheet:
    (sheet := Sheet(Spool(scratch), [file.sample], batch)).add(batch)
    return sheet


def _allele_sheet(
    pieces: list[CountingPiece],
    normal: list[CountingPiece] | None,
    tally: CountingContext,
    scratch: Scratch,
    _: int,
) -> Spooled:
    """Only the sites that have reads, since a panel covers few of a genome's."""
    file, design = pieces[0].file, tally.design
    names = [name for name in file.lengths if bare_name(name) in design.sites]
    places = [design.sites[bare_name(name)].places for name in names]
    tracks: dict[str, Array] = {}
    for own in filter(None, (pieces, normal)):
        counts = load_allele_counts(own, design)
        ref, alt, other = np.hstack(
            [np.empty((3, 0), "f4"), *(counts[bare_name(n)] for n in names)]
        )
        # By chance, half of the bases would be neither.
        if other.sum() > 0.25 * (ref + alt + other).sum() + 20:
            raise InputError(
                f"many reads of {own[0].file.file} have neither allele of their site; give --sites "
                "of its own genome build"
            )
        tracks |= fractions(ref[None], alt[None], of_normal=own is normal)
    is_bare = (tracks["allele_depth"][0] == 0) | (
        tracks["normal_depth"][0] < FEWEST_READS if normal else False
    )
    if is_bare.all():
        needed = f", with {FEWEST_READS} or more in its normal" * bool(normal)
        raise InputError(
            f"{file.file} has no read at any site{needed}; give other --sites, or none"
        )
    chrom = Labels(np.arange(len(names), dtype=np.int32).repeat([*map(len, places)]), names)
    batch = trusted(Batch(chrom, np.concatenate(places) + 1, None, tracks).without(is_bare, ""))
    against = f"; the normal is {normal[0].file.file}" if normal else ""
    member = Member(str(file.file), 1, f"alleles at {len(batch.position):,} sites{against}")
    return Spooled([member], [], [_sheet(file, batch, scratch)], [], build_of_lengths(file.lengths))
