"""Each sample's sex, and where that puts its X and Y, against a reference of either sex."""

from typing import NamedTuple

import numpy as np

from streamhaar.method.records import Array, record_dtype

UNKNOWN, FEMALE, MALE = 0, 1, 2
SEXES = np.array(["unknown", "female", "male"], object)

# Levels are from the baseline, and NaN without probes. `y_noise` is in the sample's sigmas.
# `x_is_usual` says that X could well have changed: autosomes share its level, or much else has.
# `two_xs` is the log of the odds, by its heterozygous sites, that X is from both parents.
EVIDENCE = record_dtype(x="f8", y="f8", y_noise="f8", x_is_usual="?", two_xs="f8", y_depth="f8")

_APART = 0.25  # arrays show one copy against two as little as 0.3
_NO_Y = -1.7  # below one copy against two, with room for noise
_ALIKE = 0.2  # how far a sample's X or Y may lie from that of its sex, by the assay alone
_BY_LEVELS, _DECIDED, SURE = 3.0, 2.0, 5.0  # logs of odds
_WOMAN, _MAN = 0.5, 0.03  # heterozygous sites on X, against the autosomes'; a man's are paralogues
_STRAY = 0.15  # of X's depth. A man's Y has as much as his X, less what cannot be mapped.
ENOUGH = 3  # samples of one sex, to show where the reference puts it


class Assay(NamedTuple):
    """What is known of how the ratios were made."""

    is_counted: bool = False  # from reads, so one copy lies a whole 1 below two
    reference: str = ""  # "own" for each sample's normal, or "two copies" of X and of Y
    has_alleles: bool = False
    is_germline: bool = False


def odds_of_two_xs(seen: Array, due: Array) -> Array:
    """`due` is what the autosomes' rate would give. Each count is negative binomial."""

    def likelihood(mean: Array, shape: int) -> Array:
        ways = np.log(seen + 1) * (shape - 1)
        return np.asarray(
            ways + seen * np.log(mean / (mean + shape)) - shape * np.log1p(mean / shape)
        )

    # One paralogue can give a man several sites at once.
    return np.where(due > 0, likelihood(_WOMAN * due + 1, 2) - likelihood(_MAN * due + 1, 1), 0)


def y_depth(on_x: Array, on_y: Array) -> int:
    """1 if Y's sites are as deep as a man's, -1 if they have only stray reads, and 0 if untold."""
    on_x, on_y = on_x[on_x > 0], on_y[on_y > 0]
    if not (len(on_x) and len(on_y)):
        return 0
    return -1 if np.quantile(on_y, 0.9) < _STRAY * np.quantile(on_x, 0.9) else int(len(on_y) >= 10)


def infer_sex(evidence: Array, stated: Array, assay: Assay) -> Array:
    """By the data alone. The `stated` sexes only show which sex the reference is."""
    by_levels, has_y = _by_levels(evidence, stated, assay)
    odds = _BY_LEVELS * np.select([by_levels == FEMALE, by_levels == MALE], [1, -1])
    odds = odds + evidence["two_xs"]
    sex = np.select([odds > _DECIDED, odds < -_DECIDED], [FEMALE, MALE], UNKNOWN)
    # XXY is rare, and a woman's Y can look level. So it takes a Y that is beyond doubt.
    sex[has_y & ((evidence["y_depth"] > 0) | (assay.is_germline and not assay.reference))] = MALE
    return np.asarray(sex, np.int8)


def _by_levels(evidence: Array, stated: Array, assay: Assay) -> tuple[Array, Array]:
    x, y = evidence["x"], np.where(evidence["y_depth"] < 0, -np.inf, evidence["y"])
    if assay.reference == "own":  # X then shows only what the tumour did
        x = x * 0
    low, high, level = x < -_APART, x > _APART, np.abs(x) <= _APART
    no_y, untold = y < _NO_Y, np.isnan(y)
    # Against a woman, a woman's Y is noise over noise: near 0, but scattered.
    has_y = (y > -0.7) & ((evidence["y_noise"] < 2) | (y > 0.7)) | (low & (y >= _NO_Y))
    has_y |= (evidence["y_depth"] > 0) | (assay.reference == "two copies") & (y >= _NO_Y)
    has_y |= assay.is_germline & assay.is_counted & (np.abs(y + 1) <= _ALIKE)
    trusted = untold & ~evidence["x_is_usual"]
    sex = np.select(
        [has_y, low & trusted, high & (trusted | ~untold), level & ((y < -1) | (y > -0.7))],
        [MALE, MALE, FEMALE, FEMALE],
        UNKNOWN,
    )
    sex[np.isnan(x) & no_y] = FEMALE
    if assay.reference == "own":
        return np.where(has_y | (evidence["y_depth"] < 0), sex, UNKNOWN), has_y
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
    return sex, has_y


def contradicts(evidence: Array, stated: Array, found: Array, assay: Assay) -> Array:
    """Only by what a tumour cannot have done: it may lose a Y or an X, but gains no new one."""
    x, y, is_own = evidence["x"], evidence["y"], assay.reference == "own"
    has_y = (evidence["y_depth"] > 0) | ((x < -_APART) | (y > 0.7)) & (y >= _NO_Y) & (not is_own)
    one_x = (evidence["two_xs"] < -SURE) & (is_own or assay.is_germline)
    as_woman = (evidence["two_xs"] > SURE) | (y < _NO_Y) & (x > -_APART) & (not is_own)
    as_man = (stated == FEMALE) & (found == MALE) & (has_y | one_x | assay.is_germline)
    return np.asarray(
        as_man | (stated == MALE) & (found == FEMALE) & (as_woman | assay.is_germline)
    )


def could_be_xxx(evidence: Array, sex: Array, expected: Array) -> Array:
    """On an array, a lone woman's three Xs look like two against a man's one."""
    women = sex == FEMALE
    is_unsure = (expected > _APART) & (expected < 1 - _ALIKE) & (women.sum() < ENOUGH)
    return np.asarray(women & is_unsure & ~(evidence["x"][sex == MALE] > -_APART).any())


def expected_levels(evidence: Array, sex: Array, assay: Assay) -> tuple[Array, Array]:
    """Of each sample's X and Y with their usual copies. NaN where nothing can be expected."""
    x, y, men, women = evidence["x"], evidence["y"], sex == MALE, sex == FEMALE
    two_xs = men & (evidence["two_xs"] > SURE)
    has_y = y[men & (y >= _NO_Y)]
    seen = _median(x[women], 0.0), _median(x[men & ~two_xs], 0.0), _median(has_y, np.nan)
    # Enough of a sex show its levels for themselves.
    is_shown = np.array([women.sum(), (men & ~two_xs).sum(), len(has_y)]) >= ENOUGH
    shown, likely = _usual_levels(*seen, Assay()), _usual_levels(*seen, assay)
    woman, man, his_y = np.where(is_shown, shown, likely)
    on_x, on_y = np.nan_to_num(x).clip(-1.1, 1.1), np.full(len(x), np.nan)
    if assay.reference == "own":
        on_x = _own_if_alike(x, 0.0)
    on_x[women], on_x[men] = _own_if_alike(x[women], woman), _own_if_alike(x[men], man)
    on_x[two_xs] = np.minimum(man, x[two_xs] - (1 if assay.is_counted else 2 * _APART))
    on_y[men] = _own_if_alike(y[men], his_y)
    return on_x, on_y


def _usual_levels(woman: float, man: float, y: float, assay: Assay) -> tuple[float, float, float]:
    """Those of a woman's X, a man's X and his Y that some reference gives, nearest to the seen."""
    if assay.reference == "two copies":
        return 0, -1, -1
    if assay.reference == "own" and man > _ALIKE - 1:  # no cell lives without its only X
        return 0, 0, 0
    if not assay.is_counted:  # any compression. A SNP array's reference is of both sexes.
        man = float(np.clip(man, -1.1, 0))
        return 0 if assay.has_alleles else np.clip(woman, 0, 1.1), man, np.nan_to_num(y, nan=man)
    is_halved = abs(y + 1) <= _ALIKE
    # A man seldom loses his only X, and a tumour often its Y. A high Y is against women.
    has_two = man < -_ALIKE or y > 1 + _ALIKE or (is_halved and assay.is_germline)
    if y > _ALIKE and has_two:  # some of the reference has no Y, so it may be a mixture
        return woman, man if man < -_APART else -1, y
    his_y = -1 if has_two and not y > _ALIKE - 1 else 0
    return float(abs(woman - 1) <= _ALIKE), -float(has_two), his_y


def _own_if_alike(levels: Array, usual: float) -> Array:
    return np.where(np.abs(levels - usual) <= _ALIKE, levels, usual)


def _median(values: Array, otherwise: float) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else otherwise
