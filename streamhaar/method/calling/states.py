"""Each segment's whole copies, once purity and ploidy are known."""

import numpy as np

from streamhaar.method.calling.lattice import FREEDOM, MOST, PRIORS, STATES
from streamhaar.method.calling.purity import ARRAY_COMPRESSION, Observed, Solution
from streamhaar.method.records import Array

_FRACTIONS = np.arange(0.1, 0.86, 0.05)
_SUBCLONE = 12.0  # what a subclone must earn, in twice the log-likelihood
_FEWEST_PROBES = 30  # for a subclone
_SLACK = 0.2
_AT_ONCE = 500  # segments


def _neighbours() -> Array:
    """Pairs of states one event apart: a gain, a loss, or copy-neutral LOH."""
    steps = np.abs(STATES[:, None] - STATES)
    near = (steps.sum(axis=2) == 1) | ((STATES[:, None] == [2, 0]).all(2) & (STATES == 1).all(1))
    return np.argwhere((near | near.T) & (STATES.sum(axis=1) <= 6))


_PAIRS = _neighbours()


def copies_of(observed: Observed, normal: Array, fit: Solution, base: int, prior: Array) -> Array:
    """(segment, 4): copies, major, minor and fraction. `normal` is a normal cell's copies there."""
    found = np.full((len(normal), 4), np.nan)
    for copies in (1, 2):
        rows = np.flatnonzero(normal == copies)
        usual = prior if copies == 2 else _with_one_parent(base)
        for first in range(0, len(rows), _AT_ONCE):
            some = rows[first : first + _AT_ONCE]
            part = observed.only(some)
            found[some] = _assigned(part, copies, fit, usual)
    return found


def _with_one_parent(base: int) -> Array:
    """The prior for a man's X and Y."""
    return np.where(STATES[:, 1], 1e-30, 0.3 ** np.abs(STATES[:, 0] - base / 2))


def evidence_of(observed: Observed, normal: Array, fit: Solution, prior: Array) -> Array:
    """In the germline: log10 of the odds of the likeliest change, whole or mosaic, against none."""
    evidence = np.full(len(normal), np.nan)
    for copies, chances in ((1, _with_one_parent(2)), (2, prior)):
        home = STATES.tolist().index([1, copies - 1])
        steps = STATES[_PAIRS[_PAIRS[:, 0] == home, 1]] - STATES[home]
        mosaic = (STATES[home] + _FRACTIONS[:, None, None] * steps).reshape(-1, 2)
        rarity = np.append(-2 * np.log(chances / chances[home]), [_SUBCLONE] * len(mosaic))
        rows = np.flatnonzero(normal == copies)
        for some in np.array_split(rows, len(rows) // _AT_ONCE + 1):
            costs = _distances(observed.only(some), np.vstack([STATES, mosaic]), copies, fit)
            costs[observed.length[some] < _FEWEST_PROBES, len(STATES) :] = np.inf
            changed = np.delete(costs + rarity, home, axis=1).min(axis=1)
            evidence[some] = (costs[:, home] - changed) / (2 * np.log(10))
    return evidence


def learnt_prior(observed: Observed, fit: Solution) -> Array:
    """States that the long segments have are likelier in the short ones."""
    prior = PRIORS[fit.kind]
    longest = np.argsort(-observed.length, kind="stable")[:_AT_ONCE]
    part = observed.only(longest)
    best = (_distances(part, STATES, 2, fit) - 2 * np.log(prior)).argmin(axis=1)
    seen = np.bincount(best, np.sqrt(part.length), len(STATES))
    if not observed.has_sites and seen[1:].any():
        seen[0] = 0  # an arm that seems to have no copy is a wave, in a faint tumour
    return np.asarray(0.2 * prior + 0.8 * seen / seen.sum())


def germline_fit(observed: Observed, is_counted: bool, prior: Array, waves: float) -> Solution:
    """Only the compression is unknown. A few probes each respond in their own way."""
    fits = [
        Solution(1.0, 2.0, g, 0.0, waves, 0, 0.0, _SLACK) for g in (ARRAY_COMPRESSION, 0.8, 1.0)
    ]
    part = observed.only(np.flatnonzero((observed.length >= 10) & (observed.log2 > -2))[:_AT_ONCE])
    costs = [
        (_distances(part.under(f), STATES, 2, f) - 2 * np.log(prior)).min(1).sum() for f in fits
    ]
    return fits[-1 if is_counted else int(np.argmin(costs + np.arange(3)))]


def predicted(states: Array, normal: Array | int, fit: Solution) -> tuple[Array, Array, Array]:
    """The mixture's copies, its log2 ratio and its bands' split, for major and minor copies."""
    total = np.maximum(fit.purity * states.sum(axis=1) + normal * (1 - fit.purity), 0.1)
    split = fit.purity * np.abs(states[:, 0] - states[:, 1]) / (2 * total)
    return total, fit.offset + fit.compression * np.log2(total / 2), split


def is_below_reach(observed: Observed, normal: Array, fit: Solution) -> Array:
    """Lower than if the tumour had no copy there, as an inherited loss is in a faint one."""
    floor = predicted(STATES[:1], normal, fit)[1]
    return np.asarray(observed.log2 < floor - 3 * observed.log2_sd)


def sureness(observed: Observed, fit: Solution, prior: Array) -> Array:
    """The chance of each autosomal segment's likeliest state."""
    costs = _distances(observed, STATES, 2, fit) - 2 * np.log(prior)
    return np.asarray(1 / np.exp((costs.min(axis=1, keepdims=True) - costs) / 2).sum(axis=1))


def _distances(observed: Observed, states: Array, normal: int, fit: Solution) -> Array:
    """(segment, state): minus twice the log-likelihood."""
    total, ratio, split = predicted(states, normal, fit)
    spread = np.hypot(split, observed.width)
    # Where next to no DNA is left, the background sets both signals.
    log2 = np.maximum(observed.log2, fit.offset + fit.compression * np.log2(0.05))
    usual = fit.offset + fit.compression * np.log2(normal / 2)
    slack = np.maximum(fit.slack * np.abs(ratio - usual), 0.5 * (total < 0.25))
    sd = np.hypot(observed.log2_sd[:, None], slack)
    bands = _surprise((observed.spread[:, None] - spread) / observed.spread_sd[:, None])
    bands = np.minimum(bands, observed.length[:, None])  # in a short segment, sites may be strays
    bands = np.where((total < 0.25) & np.isfinite(bands), 4, np.nan_to_num(bands)) * (normal == 2)
    levels = (log2[:, None] - ratio) / sd
    levels = levels**2 if fit.slack else _surprise(levels)  # slack already allows for artefacts
    widened = 2 * np.log(sd / observed.log2_sd[:, None])
    return np.asarray(levels + widened + bands)


def _surprise(sigmas: Array) -> Array:
    """Student's, so that an artefact in one signal does not overrule the other."""
    return np.asarray((FREEDOM + 1) * np.log1p(sigmas**2 / FREEDOM))


def _assigned(observed: Observed, normal: int, fit: Solution, prior: Array) -> Array:
    rarity, rows = -2 * np.log(prior), np.arange(len(observed.log2))
    clonal = _distances(observed, STATES, normal, fit) + rarity
    state, fraction = clonal.argmin(axis=1), np.ones(len(rows))

    # The commoner state is the background, and a fraction of the cells have the other.
    pairs = _PAIRS[(rarity[_PAIRS[:, 0]] <= rarity[_PAIRS[:, 1]]) & (rarity[_PAIRS[:, 1]] < 100)]
    start, end = (np.repeat(pairs[:, side], len(_FRACTIONS)) for side in (0, 1))
    shares = np.tile(_FRACTIONS, len(pairs))
    between = STATES[start] + shares[:, None] * (STATES[end] - STATES[start])
    unsettled = rows[(clonal.min(axis=1) > _SUBCLONE) & (observed.length >= _FEWEST_PROBES)]
    part = observed.only(unsettled)
    mixed = _distances(part, between, normal, fit) + rarity[start] + _SUBCLONE
    is_better = mixed.min(axis=1) < clonal.min(axis=1)[unsettled]
    best, subclonal = mixed.argmin(axis=1)[is_better], unsettled[is_better]
    state[subclonal], fraction[subclonal] = end[best], shares[best].round(2)

    major, minor = STATES[state].T.astype(float)
    total = 2 * 2 ** np.minimum((observed.log2 - fit.offset) / fit.compression, 12)
    copies = np.round((total - normal * (1 - fit.purity)) / fit.purity)
    if (high := copies >= MOST).any():
        split = np.sqrt(np.maximum(observed.spread**2 - observed.width**2, 0))
        fewer = np.nan_to_num(copies / 2 - split * total / fit.purity) * (normal == 2)
        minor[high], fraction[high] = np.minimum(fewer.round(), copies // 2).clip(0)[high], 1
        major[high] = (copies - minor)[high]
    copies = major + minor
    untold = np.isnan(observed.spread) & (copies > 1) & (normal == 2)
    major[untold] = minor[untold] = np.nan
    return np.column_stack([copies, major, minor, fraction])
