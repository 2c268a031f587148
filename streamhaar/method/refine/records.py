"""What `refine`'s steps hand to each other."""

from typing import NamedTuple

from streamhaar.method.records import Array, record

# Of one chromosome. `sigma` is that of a probe of weight 1, and `plain` takes no heed of weights.
# `down` and `up` say how far its lone probes stray beyond what Gaussian noise would give.
SURVEY = record(probes="f8", sigma="f8", plain="f8", down="f8", up="f8")


class Tuning(NamedTuple):
    """The constants that were fitted to labelled tumours; see docs/accuracy.md."""

    waves: float = 2.0  # how many times over a segment pays for the noise that its scale adds
    persistence: float = 0.5  # the power of its length by which waves grow, beyond those measured
    height: float = (
        0.015  # the most that they then shift a mean, in log2: more is the tumour's doing
    )
    scatter: float = 1.0  # how many times it pays for its own probes' scatter beyond the usual
    tails: float = 40.0  # from a survey's `down` or `up` to 1 / Student's degrees of freedom
    doubt: float = 0.15  # the share by which heavy tails raise the penalty


class Sums(NamedTuple):
    """Cumulative, from 0, over clipped values in sigmas."""

    weights: Array
    totals: Array
    squares: Array


class Costs(NamedTuple):
    """What a breakpoint must be worth."""

    penalty: float
    variances: Array  # of a probe, in a segment of 2^L probes
    persistence: float
    highest: float  # the most variance that lasting waves add to a segment's mean
    scatter: float
    down: float  # 1 / degrees of freedom, for a segment below its neighbour
    up: float
