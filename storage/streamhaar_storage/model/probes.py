"""Where the probes lie, and where that puts the segments."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from streamhaar_storage.errors import InputError, some_of
from streamhaar_storage.lazy import Array, LazyArray, pieces, take
from streamhaar_storage.model.genome.agreeing import Witness
from streamhaar_storage.model.genome.builds import GENOME, OTHER, Build, build_named
from streamhaar_storage.model.genome.fitting import Reach, fitting_builds, reach_of
from streamhaar_storage.model.genome.names import (
    bare_names,
    can_be_human,
    chromosome_key,
    numbered_sexes,
    sex_chromosomes,
)

_FEW = 1 << 23
_LEAP = 10_000_000  # bases; a pseudoautosomal region is under 3 million long
_TIP = 100_000  # bases; the unread gap before the first such region belongs with it


class ChromosomeRuns(LazyArray):
    """The `chrom` of every probe, without holding a name for each."""

    def __init__(self, names: Array, bounds: Array, chunk: int) -> None:
        self.names, self.bounds = names, bounds
        self.shape, self.chunks, self.dtype = (int(bounds[-1]),), (chunk,), names.dtype

    def read(self, region: tuple[slice, ...]) -> Array:
        return np.repeat(self.names, np.diff(self.bounds.clip(region[0].start, region[0].stop)))


@dataclass(frozen=True, eq=False)
class Probes:
    names: Array  # of the chromosomes: text as objects, or integers
    bounds: Array  # chromosome c is probes bounds[c] to bounds[c + 1]
    position: Any  # anything that slices to an array
    end: Any | None
    digest: str  # equal for equal probes, whatever is said of their build
    stated: str | None = None  # a build's name, or OTHER; without it, the positions are asked

    def __len__(self) -> int:
        return int(self.bounds[-1])

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Probes) and self.digest == other.digest

    def bases(self) -> tuple[Any, Any | None]:
        """`position` and `end`, in memory unless they are very long."""
        return _in_memory(self) if len(self) <= _FEW else (self.position, self.end)

    def vectors(self, chunk: int) -> dict[str, Any]:
        """A cohort's `chrom`, `position` and any `end`, with `chrom` in chunks of that length."""
        chrom = ChromosomeRuns(self.names, self.bounds, chunk)
        ends = {} if self.end is None else {"end": self.end}
        return {"chrom": chrom, "position": self.position, **ends}

    def lengths(self) -> Array:
        """Each chromosome's last position."""
        return take(self.position, self.bounds[1:] - 1)

    @cached_property
    def sex_chromosomes(self) -> dict[str, int]:
        autosomes = self.genome.autosomes if self.genome else 0 if self.stated == OTHER else None
        return sex_chromosomes(self.names, self.lengths, autosomes)

    @property
    def genome(self) -> Build | None:
        """The build, where it was stated or the positions leave no doubt."""
        builds, is_sure = self._fit
        return builds[0] if is_sure else None

    @property
    def builds(self) -> tuple[Build, ...]:
        """Those that the probes could be of: none for any other genome."""
        return self._fit[0]

    @cached_property
    def _fit(self) -> tuple[tuple[Build, ...], bool]:
        if build := build_named(self.stated):
            return (build,), True
        return ((), False) if self.stated == OTHER else fitting_builds(self.reaches())

    def reaches(self) -> dict[str, Reach]:
        """By bare name, for the chromosomes whose names are short enough to be a build's."""
        numbers = {name: at for at, name in enumerate(bare_names(self.names)) if 0 < len(name) < 3}
        if not numbers or not len(self):
            return {}
        at = np.array(list(numbers.values()))
        lasts = self.bounds[at + 1] - 1
        pairs = np.column_stack([np.maximum(lasts - 1, self.bounds[at]), lasts])
        positions = take(self.position, pairs.ravel()).reshape(-1, 2).tolist()
        ends = [None] * len(at) if self.end is None else take(self.end, lasts).tolist()
        found = zip(numbers, self.names[at], positions, ends, strict=True)
        return {bare: reach_of(str(name), last, end) for bare, name, last, end in found}

    def witness(self, name: str) -> Witness:
        return Witness(name, self.reaches(), self.genome)

    @property
    def genome_attrs(self) -> dict[str, str]:
        """What a Dataset or a store keeps, since a part of the probes may not show their build."""
        name = self.genome.name if self.genome else self.stated
        return {GENOME: name} if name else {}

    def numbers_of(self, names: Iterable[Any]) -> list[int]:
        """The chromosomes that another file means by these names; -1 for one with no probes."""
        keys = [chromosome_key(str(name)) for name in names]
        if self._by_key.keys() >= set(keys):  # so no position is read
            return [self._by_key[key] for key in keys]
        known = self.sex_chromosomes | self._by_key
        if autosomes := self.autosomes():
            # A lone 24 is Y. Unless the build is known, a 23 beside an X is another species'.
            theirs = {*keys} - {"X", "Y"} if self.genome else {*keys}
            theirs |= set() if "25" in theirs else {str(autosomes + 1)}
            numbered = numbered_sexes(theirs, autosomes).items()
            known = {number: known[sex] for sex, number in numbered if sex in known} | known
        return [known.get(key, -1) for key in keys]

    def number_of(self, name: Any) -> int:
        spelled = [str(one) for one in self.names]
        number = spelled.index(str(name)) if str(name) in spelled else self.numbers_of([name])[0]
        if number < 0:
            choices = some_of(self.names.tolist())
            raise InputError(f"there is no chromosome {name!r}; choose from {choices}")
        return number

    @cached_property
    def _by_key(self) -> dict[str, int]:
        return {chromosome_key(str(name)): number for number, name in enumerate(self.names)}

    def autosomes(self) -> int:
        """How many the species has: 22 if it can be ours, and 0 if it is none that we know."""
        if self.genome or self.stated == OTHER:
            return self.genome.autosomes if self.genome else 0
        return 22 if can_be_human(self.names, self.lengths) else 0

    @cached_property
    def standard_names(self) -> list[str]:
        """Without `chr`, and with X, Y and XY for the numbers that stand for them."""
        names = bare_names(self.names)
        for sex, number in self.sex_chromosomes.items():
            names[number] = sex
        return names

    def in_shared_regions(self, sex: str, position: Array) -> Array:
        """Which of these bases of X or Y are pseudoautosomal in most builds that it could be."""
        builds = [build for build in self.builds if build.is_human] or self.builds
        votes = np.zeros(len(position), np.int8)
        for start, end in (span for build in builds for span in build.shared[sex]):
            votes += (position > (start if start > _TIP else 0)) & (position <= end)
        return np.asarray(2 * votes > len(builds))

    @cached_property
    def unplaced(self) -> Array:
        """For each chromosome, whether a known build has it as none of its own. M is its own."""
        if (build := self.genome) is None:
            return np.zeros(len(self.names), bool)
        numbered = numbered_sexes(bare_names(self.names), build.autosomes).values()
        own = {*build.lengths, *numbered, "XY", "M"}
        return np.array([name not in own for name in self.standard_names])

    @cached_property
    def stretches(self) -> Array:
        """`bounds`, cut where XY leaps from one end of X to the other. No segment spans a cut."""
        if (shared := self.sex_chromosomes.get("XY")) is None:
            return self.bounds
        first, stop = self.bounds[shared : shared + 2]
        leaps = np.flatnonzero(np.diff(np.asarray(self.position[first:stop])) > _LEAP)
        return np.union1d(self.bounds, first + leaps + 1)

    def chromosome_of(self, probes: Array) -> Array:
        return np.searchsorted(self.bounds, probes, side="right") - 1

    def locate(self, sample: Array, first: Array, stop: Array) -> tuple[Array, Array, Array]:
        """Chromosome number, 0-based start and end of segments, given whole chromosomes in order.

        Probes may overlap or share a position, but segments may not, nor be empty.
        """
        chrom = self.chromosome_of(first)
        position, ends = self.bases()
        if ends is None:
            start, end = np.split(take(position, np.concatenate([first, stop - 1])), 2)
        else:
            start, end = take(position, first), take(ends, stop - 1)
        start = np.maximum(start - 1, 0)
        set_apart(start, end, followed(sample, chrom))
        return chrom, start, end


def followed(sample: Array, chrom: Array) -> Array:
    """The segments that have another after them, in their sample and chromosome."""
    return np.flatnonzero((sample[1:] == sample[:-1]) & (chrom[1:] == chrom[:-1]))


def set_apart(start: Array, end: Array, has_next: Array) -> None:
    """In place. An end yields to the next start, and a start moves on where two would coincide."""
    while len(crowded := has_next[start[has_next + 1] <= start[has_next]]):
        start[crowded + 1] = start[crowded] + 1
    end[has_next] = np.minimum(end[has_next], start[has_next + 1])
    np.maximum(end, start + 1, out=end)


@lru_cache(maxsize=1)
def _in_memory(probes: Probes) -> tuple[Array, Array | None]:
    """Batch after batch of segments is located on the same probes."""
    return np.array(probes.position[:]), None if probes.end is None else np.array(probes.end[:])


def checked_probes(
    chrom: Any, position: Any, end: Any | None, source: str, stated: str | None = None
) -> Probes:
    """Read the coordinates once, a piece at a time, and refuse what would be misread."""
    names, bounds = chromosome_runs(chrom, source)
    digest = hashlib.sha256(json.dumps([names.tolist(), bounds.tolist()]).encode())
    previous = 0
    for start, raw in pieces(position):
        values = _bases(raw, "position", start, source)
        falls = start + np.flatnonzero(values[1:] < values[:-1]) + 1
        falls = np.setdiff1d(np.append(falls, start) if values[0] < previous else falls, bounds)
        if len(falls):
            name = names.tolist()[np.searchsorted(bounds, falls[0], side="right") - 1]
            raise InputError(
                f"{source}: position falls at probe {falls[0]:,}, on chromosome {name!r}; "
                "sort the probes by chromosome and position"
            )
        previous = values[-1]
        digest.update(values.data)
    for start, raw in pieces(end) if end is not None else ():
        digest.update(_bases(raw, "end", start, source).data)
    return Probes(names, bounds, position, end, digest.hexdigest(), stated)


def _bases(values: Array, name: str, start: int, source: str) -> Array:
    if values.dtype.kind not in "iuf":
        raise InputError(f"{source}: {name} holds {values.dtype}; convert it to whole numbers")
    bad = ~((values >= 0) & (values < 2**53))
    if bad.any():
        raise InputError(
            f"{source}: {name} is {values[bad.argmax()]} at probe {start + bad.argmax():,}; "
            "leave out probes that have no place on the genome"
        )
    return np.ascontiguousarray(values, np.int64)


def as_text(name: Any) -> str:
    return name.decode(errors="replace") if isinstance(name, bytes) else str(name)


def chromosome_runs(chrom: Any, source: str) -> tuple[Array, Array]:
    """Names and bounds."""
    if isinstance(chrom, ChromosomeRuns):
        return chrom.names, chrom.bounds
    firsts: dict[Any, int] = {}
    current = None
    for start, values in pieces(chrom):
        changes = np.append(0, np.flatnonzero(values[1:] != values[:-1]) + 1)
        for at, raw in zip((start + changes).tolist(), values[changes].tolist(), strict=True):
            if raw is None or str(raw) in ("", "nan", "<NA>"):
                raise InputError(f"{source}: probe {at:,} has no chrom; leave such probes out")
            name = int(raw) if isinstance(raw, int | float) and raw % 1 == 0 else as_text(raw)
            if name != current and firsts.setdefault(name, at) != at:
                raise InputError(
                    f"{source}: chromosome {name!r} is in two runs, from probe {firsts[name]:,} "
                    f"and from probe {at:,}; sort the probes by chromosome and position"
                )
            current = name
    return chromosome_names(list(firsts)), np.array([*firsts.values(), len(chrom)], np.int64)


def chromosome_names(names: list[Any]) -> Array:
    if all(isinstance(name, int) for name in names):
        return np.array(names, np.int64)
    return np.array([str(name) for name in names], object)
