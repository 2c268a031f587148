"""Each sample's sex, and where that puts its X and Y, against a reference of either sex."""

import numpy as np

from ..records import Array, record

UNKNOWN, FEMALE, MALE = 0, 1, 2
SEXES = np.array(["unknown", "female", "male"], object)

# Levels are from the baseline, and NaN without probes. `y_noise` is in the sample's sigmas.
# `x_is_usual` says that X could well have changed: autosomes share its level, or much else has.
# `x_hets` is X's share of heterozygous sites against the autosomes', or NaN.
EVIDENCE = record(x="f8", y="f8", y_noise="f8", x_is_usual="?", x_hets="f8")

_APART = 0.25  # arrays show one copy against two as little as 0.3
_NO_Y = -1.7  # below one copy against two, with room for noise
_ALIKE = 0.2  # how far a sample's X or Y may lie from that of its sex, by the assay alone


def infer_sex(evidence: Array, stated: Array) -> Array:
    x, y = evidence["x"], evidence["y"]
    low, high, level = x < -_APART, x > _APART, np.abs(x) <= _APART
    no_y, untold = y < _NO_Y, np.isnan(y)
    # Against a woman, a woman's Y is noise over noise: near 0, but scattered.
    has_y = (y > -0.7) & ((evidence["y_noise"] < 2) | (y > 0.7)) | (low & (y >= _NO_Y))
    trusted = untold & ~evidence["x_is_usual"]
    sex = np.select(
        [has_y, low & trusted, high & (trusted | ~untold), level & ((y < -1) | (y > -0.7))],
        [MALE, MALE, FEMALE, FEMALE],
        UNKNOWN,
    )
    sex[np.isnan(x) & no_y] = FEMALE
    sex[(evidence["x_hets"] < 0.1) & (sex == UNKNOWN)] = MALE
    sex[(evidence["x_hets"] > 0.25) & ~has_y] = FEMALE
    # A cohort shows which sex the reference is, if one sex lies apart from it often enough.
    enough = max(0.15 * np.isfinite(x).sum(), 1)
    lows, highs = (low & untold).sum() + (low & has_y).sum(), (high & ~has_y).sum()
    men_low = lows >= max(enough, 3 * highs) and ((low & (sex == MALE)).any() or lows >= 3)
    women_high = highs >= max(enough, 3 * lows) and ((high & (sex == FEMALE)).any() or highs >= 3)
    told = np.where(stated != UNKNOWN, stated, sex)
    at_level = {one for one in told[level].tolist() if one != UNKNOWN}
    open_ = (sex == UNKNOWN) & untold
    if men_low or (at_level == {FEMALE} and not women_high):
        sex[open_ & level] = FEMALE
    elif women_high or at_level == {MALE}:
        sex[open_ & level] = MALE
    if men_low or (lows >= 2 and highs >= 2 and level.sum() < enough):
        sex[open_ & low] = MALE
    if women_high or (lows >= 2 and highs >= 2 and level.sum() < enough):
        sex[open_ & high] = FEMALE
    return np.asarray(np.where(stated != UNKNOWN, stated, sex), np.int8)


def expected_levels(evidence: Array, sex: Array) -> tuple[Array, Array]:
    """Of each sample's X and Y with their usual copies. NaN where nothing can be expected."""
    x, y = evidence["x"], evidence["y"]
    on_x, on_y = np.nan_to_num(x).clip(-1.1, 1.1), np.full(len(x), np.nan)
    for one, side in ((MALE, -1), (FEMALE, 1)):
        usual = side * np.clip(side * _median(x[sex == one], 0.0), 0, 1.1)
        on_x[sex == one] = _own_if_alike(x[sex == one], usual)
    men = sex == MALE
    usual = _median(y[men & (y >= _NO_Y)], _median(on_x[men], 0.0))
    on_y[men] = _own_if_alike(y[men], usual)
    return on_x, on_y


def _own_if_alike(levels: Array, usual: float) -> Array:
    return np.where(np.abs(levels - usual) <= _ALIKE, levels, usual)


def _median(values: Array, otherwise: float) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else otherwise
