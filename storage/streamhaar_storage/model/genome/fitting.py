"""Which builds some probes could be of, and whether they leave any doubt."""

from math import gcd
from typing import NamedTuple

from streamhaar_storage.model.genome.builds import BUILDS, RETIRED, Build, accessions
from streamhaar_storage.model.genome.names import is_foreign, numbered_sexes

# Even a large gene panel comes this near the ends of so many chromosomes. Another genome would
# have to end just so on these, and to fit within all the others.
_NEAR, _ENOUGH = 2_000_000, 8
_USUAL_BIN = 1_000_000  # bases, at the most


class Reach(NamedTuple):
    """How far the probes of a chromosome go."""

    name: str  # as it is spelled
    surely: int  # a base that must exist: the last bin may hang over the end
    end: int


def reach_of(name: str, last_positions: list[int], end: int | None) -> Reach:
    if end is None:  # the very last may be the middle or the end of a bin
        return Reach(name, last_positions[0], last_positions[-1])
    start = last_positions[-1]
    # A whole bin may hang over the end, and so may a segment that ends with one.
    if (start > 1 and end % max(end - start + 1, 1) == 0) or end - start < _USUAL_BIN:
        return Reach(name, start, end)
    is_round = (end + 1) % 1000 < 3
    slack = max(gcd(round(end, -3), 10 * _USUAL_BIN), _USUAL_BIN) if is_round else 0
    return Reach(name, max(start, end - slack), end)


def on_build(reaches: dict[str, Reach], build: Build) -> dict[str, Reach]:
    """From bare names to the build's own, without those that it lacks."""
    sexes = {number: sex for sex, number in numbered_sexes(reaches, build.autosomes).items()}
    named, lengths = {sexes.get(n, n): reach for n, reach in reaches.items()}, build.lengths
    return {name: reach for name, reach in named.items() if name in lengths}


def overhanging(reaches: dict[str, Reach], build: Build) -> list[str]:
    """The chromosomes that go on beyond their ends in the build."""
    lengths = build.lengths
    return [r.name for name, r in on_build(reaches, build).items() if r.surely > lengths[name]]


def fitting_builds(reaches: dict[str, Reach]) -> tuple[tuple[Build, ...], bool]:
    """The builds that have room for the probes; and whether it must be the one that is given."""
    fitting = [
        build
        for build in (*BUILDS, *RETIRED)
        if not is_foreign(reaches, build.autosomes)
        and on_build(reaches, build)
        and not overhanging(reaches, build)
    ]
    marked = [build for build in fitting if _is_marked(reaches, build)]
    if len(marked) == 1:
        fitting = marked
    is_sure = len(fitting) == 1 and (bool(marked) or _is_filled(reaches, fitting[0]))
    known = tuple(build for build in fitting if build in BUILDS)
    return known, is_sure and bool(known)


def _is_marked(reaches: dict[str, Reach], build: Build) -> bool:
    """By an accession, or by a bin that stops at the very last base."""
    lengths = build.lengths
    return any(
        reach.end == lengths[name] or accessions().get(reach.name) == (build.name, name)
        for name, reach in on_build(reaches, build).items()
    )


def _is_filled(reaches: dict[str, Reach], build: Build) -> bool:
    lengths = build.lengths
    return sum(lengths[n] - r.end < _NEAR for n, r in on_build(reaches, build).items()) >= _ENOUGH
