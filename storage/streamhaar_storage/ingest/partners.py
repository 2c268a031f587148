"""Two files, one sample: CNVkit's two coverages, or a tumour's alleles and its normal's."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pyarrow as pa

from streamhaar_storage.errors import some_of, warn
from streamhaar_storage.fs.location import Input, Location
from streamhaar_storage.model.tracks import PROBE_VARIABLES
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.formats.alleles.files import lone_sample
from streamhaar_storage.readers.formats.alleles.pairing import Named, normal_files, role_of
from streamhaar_storage.readers.reading import Batch, Reading
from streamhaar_storage.readers.text.containers import open_text

_NAME = re.compile(r"(.+)[._-](anti)?targetcoverage\.cnn(\.(gz|bgz|bz2|xz))?")


def paired(sources: Sequence[Input], options: ReadOptions) -> "list[tuple[Input, Input | None]]":
    """Each file, with its antitarget or normal file if it has one. Those are not listed again."""
    kinds: dict[str, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for number, source in enumerate(sources if options.scale in (None, "depth") else ()):
        if isinstance(source, Location) and (named := _NAME.fullmatch(source.name)):
            kinds[named[1]][bool(named[2])].append(number)
    partner = {on[0]: off[0] for on, off in kinds.values() if len(on) == len(off) == 1}
    for side, lacking in enumerate(("target", "antitarget") if partner else ()):
        if lone := [name for name, files in kinds.items() if not files[side]]:
            warn(
                f"there is no .{lacking}coverage.cnn for {some_of(lone)}, as there is for other "
                "samples, so those bins are missing; give both files of each sample"
            )
    partner |= _normals(sources, options)
    taken = set(partner.values())
    return [
        (source, sources[partner[number]] if number in partner else None)
        for number, source in enumerate(sources)
        if number not in taken
    ]


def _normals(sources: Sequence[Input], options: ReadOptions) -> dict[int, int]:
    """For each tumour's allele counts, its normal's."""
    files = {number: at for number, at in enumerate(sources) if isinstance(at, Location)}
    if len(files) < 2 or options.value_columns or options.channel_columns:
        return {}
    # Thousands of arrays are not all opened for this: the first, and any normal, tell enough.
    likely = [at for n, at in files.items() if not n or role_of(at.name) == "normal"]
    if not any(lone_sample(open_text(at, options.encoding)) for at in likely):
        return {}
    lone = {}
    for number, at in files.items():
        if sample := lone_sample(open_text(at, options.encoding)):
            lone[number] = Named(str(at), at.name, [sample])
    pairs, numbers = normal_files(list(lone.values()), options), list(lone)
    return {numbers[tumour]: numbers[normal] for tumour, normal in pairs.items()}


def joined(target: Reading, antitarget: Reading) -> Reading:
    """The rows of both, with the probe variables that the first has."""

    def batches(threads: int) -> Iterator[Batch]:
        names = None
        for reading in (target, antitarget):
            for batch in reading.batches(threads):
                names = list(batch.probe_variables) if names is None else names
                variables = {name: _variable(batch, name) for name in names}
                values = {"value": batch.tracks["value"]}
                yield replace(batch, tracks=values, probe_variables=variables)

    return replace(target, format=f"{target.format}, on and off target", batches=batches)


def _variable(batch: Batch, name: str) -> pa.Array:
    if name in batch.probe_variables:
        return batch.probe_variables[name]
    kind = PROBE_VARIABLES[name]
    unknown = pa.scalar(kind.unknown, pa.string() if kind.is_text else pa.float32())
    return pa.repeat(unknown, len(batch.position))
