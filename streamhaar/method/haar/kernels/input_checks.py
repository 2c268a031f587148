"""Tests for log2 ratios that were smoothed, or whose missing values were filled with zeros.

`haar.input_checks` turns the results into warnings. Both tests only count comparisons between
neighbouring probes, so copy-number steps and outliers cannot sway them.
"""

import math

from streamhaar.method.jit.decorators import kernel
from streamhaar_storage.array_types import FloatArray, IntArray

# Smoothing is found by the turning point test. A turning point is a probe that is higher, or lower,
# than both its neighbours. Independent noise turns at two probes in three, and a moving average of
# any width at one in two. Real arrays, whose neighbours are slightly correlated, stay above 0.6.
_INDEPENDENT_TURN_RATE = 2 / 3
_SMOOTHED_TURN_RATE = 0.56

# The standard deviation of the number of turning points, over the square root of the probes.
_TURN_SD = math.sqrt(8 / 45)

# The turn rate must also be this many standard errors below that of independent noise, so that a
# large cohort of short samples raises no false alarm.
_MIN_STANDARD_ERRORS = 5.0

# With this fraction of zeros, the noise is underestimated by about a tenth.
_MAX_ZERO_FRACTION = 0.15

# Neither test is applied to fewer probes than this.
_MIN_PROBES = 100


@kernel
def detect_input_problems(
    values: FloatArray, codes: IntArray, smoothed_code: int, zero_filled_code: int
) -> None:
    """Set `codes[sample]` for each row of `values` that looks smoothed or zero-filled.

    `values` is (sample, probe), with NaN for missing values. Other samples' codes are left alone.
    """
    for sample in range(len(values)):
        row = values[sample]
        n_valid = n_zeros = n_pairs = n_ties = n_turns = n_untied_triples = 0
        # Booleans are added, not branched on, so that the loop is vectorised.
        for i in range(len(row) - 2):
            before = row[i]
            here = row[i + 1]
            after = row[i + 2]
            rose = here > before
            fell = here < before
            rises = after > here
            falls = after < here
            n_valid += here == here  # false only for NaN
            n_zeros += here == 0
            is_nonzero_pair = (here != 0) & (before != 0) & (here == here) & (before == before)
            n_pairs += is_nonzero_pair
            n_ties += is_nonzero_pair & (here == before)
            n_turns += (rose & falls) | (fell & rises)
            n_untied_triples += (rose | fell) & (rises | falls)

        # Rounding makes zeros too, but then it makes other neighbours equal about as often. So
        # the fraction of zeros must be over three times the fraction of tied pairs.
        if (
            n_valid >= _MIN_PROBES
            and n_zeros > _MAX_ZERO_FRACTION * n_valid
            and n_zeros * n_pairs > 3 * n_ties * n_valid
        ):
            codes[sample] = zero_filled_code
        elif n_untied_triples >= _MIN_PROBES:
            margin = _MIN_STANDARD_ERRORS * _TURN_SD / math.sqrt(n_untied_triples)
            lowest_rate = min(_SMOOTHED_TURN_RATE, _INDEPENDENT_TURN_RATE - margin)
            if n_turns < lowest_rate * n_untied_triples:
                codes[sample] = smoothed_code
