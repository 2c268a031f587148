"""The first half of step 3: a histogram that says roughly where the noise median lies.

It counts the absolute differences of neighbouring valid probes. Bin 0 holds exact zeros. The
others are even in the float's bits, so they are logarithmic, and their edges are exact.
"""

import numpy as np

from streamhaar.method.haar.kernels.noise import SIGMA_PER_MEAN, SIGMA_PER_MEDIAN
from streamhaar.method.haar.kernels.window import gather, keep_last, new_window, sample_row
from streamhaar.method.haar.records import BRACKET, Plan
from streamhaar.method.jit.arrays import zeros
from streamhaar.method.jit.decorators import kernel, leaf
from streamhaar.method.jit.lanes import float_bits, from_bits
from streamhaar.method.records import Array, Signal

OCTAVES = 32
_LOWEST_EXPONENT = 1023 - 24  # bins span 2^-24 to 2^8; one more at each end takes the rest


@leaf
def _bin_of(difference: float, precision: int) -> int:
    if difference == 0:
        return 0
    steps = (float_bits(difference) >> (52 - precision)) - (_LOWEST_EXPONENT << precision)
    return int(2 + min(max(steps, -1), OCTAVES << precision))


@leaf
def _lower_edge(number: int, precision: int) -> float:
    if number < 2:
        return 0.0
    if number > 2 + (OCTAVES << precision):
        return np.inf
    return float(from_bits((number - 2 + (_LOWEST_EXPONENT << precision)) << (52 - precision)))


@kernel
def count_differences(
    signal: Signal, first: int, stop: int, run: int, stride: int, precision: int, plan: Plan
) -> Array:
    """Histograms (sample, group, bin) of `run` probes in every `stride`; 2^precision per octave."""
    groups = 2 if plan.has_intensity else 1
    counts = zeros((len(signal.log2), groups, 3 + (OCTAVES << precision)), np.uint32)
    window = new_window(plan)
    for sample in range(len(signal.log2)):
        row = sample_row(signal, sample)
        size = 0
        for start in range(first, stop, stride):
            size = gather(row, start, min(start + run, stop), plan, window, size)
            for i in range(1, size):
                noisy = plan.has_intensity and (
                    window.intensity[i] < plan.dim_threshold
                    or window.intensity[i - 1] < plan.dim_threshold
                )
                difference = abs(window.value[i] - window.value[i - 1])
                counts[sample, int(noisy), _bin_of(difference, precision)] += 1
            size = keep_last(window, size, int(run == stride))
    return counts


@leaf
def _bin_holding(counts: Array, rank: int) -> int:
    for number in range(len(counts)):
        rank -= int(np.int64(counts[number]))
        if rank < 0:
            return number
    return len(counts)


@kernel
def find_brackets(counts: Array, precision: int, unseen: int, sampled: bool, plan: Plan) -> Array:
    """Brackets (sample, group) that hold although `unseen` differences were never counted.

    From a `sampled` histogram they are very likely, not certain, to hold.
    """
    brackets = zeros((len(counts), 2), BRACKET)
    for sample in range(len(counts)):
        for group in range(counts.shape[1]):
            histogram, bracket = counts[sample, group], brackets[sample, group]
            total, least_sum = 0, 0.0
            for number in range(len(histogram)):
                total += int(np.int64(histogram[number]))
                least_sum += histogram[number] * _lower_edge(number, precision)
            slack = unseen + (int(2 * np.sqrt(total)) if sampled else 0)
            lowest = _bin_holding(histogram, (total - 1) // 2 - slack)
            highest = _bin_holding(histogram, total // 2 + slack)
            bracket["low"] = _lower_edge(lowest, precision)
            bracket["high"] = _lower_edge(highest + 1, precision)
            least_sigma = bracket["low"] * SIGMA_PER_MEDIAN
            if highest == 0:  # the median is 0, so the mean stands in
                least_sigma = least_sum / (total + slack) * SIGMA_PER_MEAN / (2 if sampled else 1)
            bracket["floor"] = least_sigma * plan.critical * (1 - 1e-6)
    return brackets
