"""Calls and facts for copies that another program counted."""

import numpy as np

from streamhaar.execution.sources import ComputedSegments
from streamhaar.method.calling.levels import levels_of_copies
from streamhaar.method.calling.profiles import at_x_ends
from streamhaar.method.calling.sex import FEMALE, MALE, SEXES, UNKNOWN
from streamhaar.method.records import Array
from streamhaar.stages.call.levels import outlook_of, stated_sex

_TWO_XS = 0.1  # of X with both parents' copies: far more than it shares with Y


def adopt_copies(source: ComputedSegments, has_calls: bool) -> None:
    """For a result in memory, which it changes."""
    from streamhaar.method.scores.scoring import ploidy_and_loh  # numba loads on first use

    rows, segments = np.arange(count := len(source.names)), source.segments
    outlook, sample, chrom = outlook_of(source, rows), segments["sample"], segments["chrom"]
    genome, copies = outlook.genome, segments["copies"]
    on_x, on_y = genome.x[chrom] & ~at_x_ends(segments, genome), genome.y[chrom]
    bases = segments["end"] - segments["start"]

    def held(where: Array) -> Array:
        return np.bincount(sample, bases * where, count)

    has_y = held(on_y & (copies > 0)) > held(on_y) / 2
    has_two = held(on_x & (segments["minor"] > 0)) > _TWO_XS * held(on_x)
    # One X and no Y is as likely a woman's loss as a man whose Y the program left out.
    shown = np.select([has_two, has_y], [FEMALE, MALE], UNKNOWN)
    sex = np.where((stated := stated_sex(source.annotations, rows)) == UNKNOWN, shown, stated)
    if not has_calls:
        is_man, base = sex[sample] == MALE, _commonest(segments, genome.autosome[chrom], count)
        own_x = np.where(sex == UNKNOWN, _commonest(segments, on_x, count), base)
        normal = np.select([(on_x | on_y) & is_man, on_y | genome.left_out[chrom]], [1, 0], 2)
        usual = np.where(on_x, own_x[sample], base[sample])
        levels = levels_of_copies(copies, segments["fraction"], usual, normal)
        segments["level"] = np.nan_to_num(levels) * (normal > 0)
        segments["call"] = np.sign(segments["level"])
    ploidy, loh = ploidy_and_loh(segments[genome.autosome[chrom]], count)
    doubt = np.where((sex == outlook.sex) | (stated != UNKNOWN), outlook.of_sex, "")
    facts = {"sex": SEXES[sex], "doubt": doubt, "purity": np.full(count, np.nan)}
    source.sample_metadata = outlook.facts | facts | {"ploidy": ploidy, "loh": loh}


def _commonest(segments: Array, where: Array, count: int) -> Array:
    """Each sample's copies, by length, and at least 1."""
    some, most = segments[where & (segments["copies"] > 0)], 16
    cells = some["sample"] * most + some["copies"].clip(max=most - 1).astype(int)
    bases = np.bincount(cells, some["end"] - some["start"], count * most).reshape(count, most)
    return np.where(bases.any(axis=1), bases.argmax(axis=1), 2)
