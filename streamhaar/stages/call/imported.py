"""Give sexes, levels and sample summaries to copy numbers that another program found."""

import numpy as np

from streamhaar.execution.sources import ComputedSegments
from streamhaar.method.calling import parameters
from streamhaar.method.calling.levels import levels_from_copies
from streamhaar.method.calling.profiles import ChromosomeRoles, is_x_specific
from streamhaar.method.calling.sex import MALE, SEX_EVIDENCE, UNKNOWN, Platform, infer_sex
from streamhaar.stages.call.context import calling_context, stated_sex
from streamhaar_storage.array_types import BoolArray, IntArray, RecordArray

# If this share of X has both parents' alleles, that is far more than it shares with Y.
_HETEROZYGOUS_SHARE = 0.1


def adopt_copies(source: ComputedSegments, has_calls: bool) -> None:
    """Complete a result in memory, in place. Calls are added unless the files had them."""
    from streamhaar.method.scores.scoring import ploidy_and_loh  # numba loads on first use

    count = len(source.names)
    rows = np.arange(count)
    segments = source.segments
    context = calling_context(source, rows)
    roles = context.roles
    is_autosomal = roles.autosome[segments["chrom"]]
    baseline_copies = _commonest_copies(segments, is_autosomal, count)

    evidence = _sex_evidence(segments, roles, baseline_copies, has_calls)
    platform = Platform(is_sequenced=True, reference="two copies")
    sexes = infer_sex(evidence, stated_sex(source.annotations, rows), platform)
    if not has_calls:
        _add_levels(segments, roles, baseline_copies, sexes.sex)

    context = context._replace(sexes=sexes)
    ploidy, loh = ploidy_and_loh(segments[is_autosomal], count)
    source.sample_metadata = {
        **context.sample_columns(),
        **context.flags(is_called_by_levels=False).columns(),
        "purity": np.full(count, np.nan),
        "ploidy": ploidy,
        "loh": loh,
    }


def _sex_evidence(
    segments: RecordArray, roles: ChromosomeRoles, baseline_copies: IntArray, has_calls: bool
) -> RecordArray:
    """Express the copies of X and Y as the log2 ratios that a pure sample would have."""
    count = len(baseline_copies)
    sample = segments["sample"]
    copies = segments["copies"]
    is_known = np.isfinite(copies)
    bases = segments["end"] - segments["start"]

    def total_bases(where: BoolArray) -> IntArray:
        return np.bincount(sample, bases * (where & is_known), count)

    on_x = is_x_specific(segments, roles)
    on_y = roles.y[segments["chrom"]]
    evidence = np.zeros(count, SEX_EVIDENCE)

    # One X is as likely a woman's loss as a man's normal state. But where the file calls part of X
    # neutral, its maker has said what an unchanged X has.
    is_neutral = on_x & (segments["call"] == 0) & (copies > 0) & has_calls
    x_level = np.log2(_commonest_copies(segments, is_neutral, count) / baseline_copies)
    evidence["x"] = np.where(total_bases(is_neutral) > 0, x_level, np.nan)

    has_y = total_bases(on_y & (copies > 0)) > total_bases(on_y) / 2
    evidence["y"] = np.nan
    evidence["y_depth"] = has_y  # A tumour may have lost its Y, so an absent one says nothing.

    heterozygous = total_bases(on_x & (segments["minor"] > 0))
    evidence["two_xs"][heterozygous > _HETEROZYGOUS_SHARE * total_bases(on_x)] = np.inf
    return evidence


def _add_levels(
    segments: RecordArray, roles: ChromosomeRoles, baseline_copies: IntArray, sex: IntArray
) -> None:
    sample = segments["sample"]
    on_x = is_x_specific(segments, roles)
    on_y = roles.y[segments["chrom"]]
    is_male = sex[sample] == MALE
    is_uncalled = on_y | roles.left_out[segments["chrom"]]
    normal_copies = np.select([(on_x | on_y) & is_male, is_uncalled], [1, 0], 2)

    # If the sex is unknown, X is called against its own commonest copies.
    x_copies = np.where(
        sex == UNKNOWN, _commonest_copies(segments, on_x, len(sex)), baseline_copies
    )
    unchanged = np.where(on_x, x_copies[sample], baseline_copies[sample])
    levels = levels_from_copies(segments["copies"], segments["fraction"], unchanged, normal_copies)
    segments["level"] = np.where(normal_copies > 0, np.nan_to_num(levels), 0)
    segments["call"] = np.sign(segments["level"])


def _commonest_copies(segments: RecordArray, where: BoolArray, count: int) -> IntArray:
    """Return each sample's commonest copy number above 0, by bases. It is 2 if there is none."""
    chosen = segments[where & (segments["copies"] > 0)]
    columns = 2 * parameters.MAX_COPIES
    cells = chosen["sample"] * columns + chosen["copies"].clip(max=columns - 1).astype(int)
    lengths = chosen["end"] - chosen["start"]
    bases = np.bincount(cells, lengths, count * columns).reshape(count, columns)
    return np.where(bases.any(axis=1), bases.argmax(axis=1), 2)
