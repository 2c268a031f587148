"""Tables of reads at SNPs: snp-pileup's, Sequenza's, GATK's, alleleCounter's and AMBER's."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.columns.batches import Columns
from streamhaar_storage.readers.formats.alleles.counts import Counts, fractions, of_bases
from streamhaar_storage.readers.formats.alleles.pairing import as_told
from streamhaar_storage.readers.reading import Batch, Labels
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.header import find_header
from streamhaar_storage.readers.text.table import Rows


def read_pileup(text: TextFile, options: ReadOptions) -> Counts | None:
    header = find_header(text, {"chromosome", "position", "file1r", "file1a"}.issubset)
    if header is None:
        return None
    every = [key[:-1].title() for key in header.keys if re.fullmatch(r"file\d+r", key)]
    every.sort(key="File1".__ne__)
    normal, tumour = as_told(text, every, options) if every[1:] else (None, None)
    if normal is None and tumour == 0:
        raise text.error(None, "if File1 is the tumour, name its normal with --normal-sample")
    files = [every[normal or 0]]
    files += [f for at, f in enumerate(every) if f != files[0] and tumour in (None, at)]
    tracks = {allele: [header.need(f.lower() + allele) for f in files] for allele in "ra"}
    columns = Columns(header.need("chromosome"), header.need("position"), tracks=tracks)
    first = int(len(files) > 1)

    def mend(batch: Batch) -> Batch:
        ref, alt = batch.tracks["r"], batch.tracks["a"]
        normal = fractions(ref[:1], alt[:1], of_normal=True) if first else {}
        return replace(batch, tracks=fractions(ref[first:], alt[first:]) | normal)

    samples = [text.stem] if len(every) < 3 else [f"{text.stem}.{f}" for f in files[1:]]
    batches = replace(columns, mend=mend).batches(header)
    notes = (f"{files[0]} is the normal",) * first
    return Counts(
        text, "snp-pileup", samples, batches, header.first_row, notes, not first, bool(first)
    )


def read_gatk(text: TextFile) -> Counts | None:
    header = find_header(text, {"contig", "position", "refcount", "altcount"}.issubset)
    if header is None:
        return None
    columns = Columns(
        header.need("contig"),
        header.need("position"),
        tracks={"ref": [header.need("refcount")], "alt": [header.need("altcount")]},
        mend=lambda b: replace(b, tracks=fractions(b.tracks["ref"], b.tracks["alt"])),
    )
    sample = read_group_sample(text) or text.stem.removesuffix(".allelicCounts")
    batches = columns.batches(header)
    return Counts(text, "GATK allelic counts", [sample], batches, header.first_row, is_lone=True)


def read_allele_counter(text: TextFile) -> Counts | None:
    bases = [f"count{base}" for base in "acgt"]
    if (header := find_header(text, {"chr", "pos", *bases}.issubset)) is None:
        return None
    columns = Columns(
        header.need("chr"),
        header.need("pos"),
        tracks={"bases": [header.need(base) for base in bases]},
        mend=lambda b: replace(b, tracks=b.tracks | of_bases(b.tracks["bases"])),
    )
    sample = re.sub(r"(?i)(?<=.)[._]allele_?(frequencies|count(s|er)?)$", "", text.stem)
    batches = columns.batches(header)
    return Counts(text, "alleleCounter", [sample], batches, header.first_row, is_lone=True)


def read_amber(text: TextFile) -> Counts | None:
    keys = {"baf": "tumorbaf", "allele_depth": "tumordepth"}
    if (header := find_header(text, {"chromosome", "position", *keys.values()}.issubset)) is None:
        return None
    depth = header.find("normaldepth")  # 0 or -1 throughout, for a lone tumour
    if depth is not None and any(re.match("[1-9]", cell) for cell in header.cells(depth)):
        keys |= {"baf_normal": "normalbaf", "normal_depth": "normaldepth"}
    tracks = {track: [header.need(key)] for track, key in keys.items()}

    def mend(batch: Batch) -> Batch:
        known = {n: np.where(v < 0, np.float32(np.nan), v) for n, v in batch.tracks.items()}
        if any((known[name] > 1).any() for name in known if name.startswith("baf")):
            raise text.error(None, "a BAF is above 1; give fractions, as AMBER writes them")
        return replace(batch, tracks=known)

    columns = Columns(header.need("chromosome"), header.need("position"), tracks=tracks, mend=mend)
    sample = text.stem.removesuffix(".amber.baf")
    return Counts(text, "AMBER", [sample], columns.batches(header), header.first_row)


def read_group_sample(text: TextFile) -> str | None:
    named = (re.match(r"@RG\b.*?[\t,;]SM:([^\t]+)", line.text) for line in text.head)
    return next((match[1].strip(' ,;"') for match in named if match), None)


def read_seqz(text: TextFile, with_ratio: bool = False) -> Counts | None:
    """`with_ratio` gives the file's own depth.ratio as `value`, in place of the depths."""
    numbers = {"af": "af", "bf": "bf", "reads": "goodreads"} | (
        {"value": "depthratio"}
        if with_ratio
        else {"tumour_depth": "depthtumor", "normal_depth": "depthnormal"}
    )
    needed = {"chromosome", "position", "zygositynormal", *numbers.values()}
    if (header := find_header(text, needed.issubset)) is None:
        return None
    zygosity, gc = header.need("zygositynormal"), header.find("gcpercent")

    def normal(rows: Rows) -> dict[str, np.ndarray]:
        labels = Labels.of(rows.raw(zygosity))
        bafs = [{"het": 0.5, "hom": 0}.get(name.lower(), np.nan) for name in labels.names]
        return {"baf_normal": np.array(bafs, np.float32)[labels.codes][None]}

    columns = Columns(
        header.need("chromosome"),
        header.need("position"),
        tracks={name: [header.need(key)] for name, key in numbers.items()},
        text=[zygosity],
        extract=normal,
        probe_variables={} if gc is None else {"gc": gc},
    )

    def batches(threads: int) -> Iterator[Batch]:
        return map(_unfolded, columns.batches(header)(threads))

    return Counts(text, "seqz", [text.stem], batches, header.first_row)


def _unfolded(batch: Batch) -> Batch:
    """Bf is always the rarer allele. Mirroring odd positions gives the usual two bands."""
    tracks = dict(batch.tracks)
    major, minor, reads = (tracks.pop(name) for name in ("af", "bf", "reads"))
    tracks |= fractions(major * reads, minor * reads)
    mirrored = (tracks["baf_normal"] == 0.5) & (batch.position % 2 == 1)
    tracks["baf"] = np.where(mirrored, 1 - tracks["baf"], tracks["baf"])
    tracks["allele_depth"] = tracks["allele_depth"].round()
    return replace(batch, tracks=tracks)
