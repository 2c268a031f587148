"""Signs of smoothing and of zero-filling. Both are counts, so no step or outlier sways them."""

import math

from streamhaar.method.jit.decorators import kernel
from streamhaar.method.records import Array

# Independent noise turns at two probes in three, and a moving average of any width at one in two.
# Real arrays, whose neighbours are a little alike, stay above 0.6.
_INDEPENDENT, _SMOOTH = 2 / 3, 0.56
_TURN_SD = math.sqrt(8 / 45)  # of the count of turns, over the root of the probes
_SURE = 5.0  # standard errors, so that a large cohort of short samples raises no alarm
_MANY_ZEROS = 0.15  # at this share, the noise is underestimated by about a tenth
_FEWEST = 100


@kernel
def judge(values: Array, found: Array, smoothed: int, zero_filled: int) -> None:
    for sample in range(len(values)):
        row = values[sample]
        valid = zeros = pairs = ties = turns = slopes = 0
        for i in range(len(row) - 2):
            before, here, after = row[i], row[i + 1], row[i + 2]
            rose, fell, rises, falls = here > before, here < before, after > here, after < here
            valid += here == here
            zeros += here == 0
            pair = (here != 0) & (before != 0) & (here == here) & (before == before)
            pairs += pair
            ties += pair & (here == before)
            turns += (rose & falls) | (fell & rises)
            slopes += (rose | fell) & (rises | falls)
        # Rounding makes zeros too, but then it makes other neighbours equal about as often.
        if valid >= _FEWEST and zeros > _MANY_ZEROS * valid and zeros * pairs > 3 * ties * valid:
            found[sample] = zero_filled
        elif slopes >= _FEWEST:
            unlikely = _INDEPENDENT - _SURE * _TURN_SD / math.sqrt(slopes)
            if turns < min(_SMOOTH, unlikely) * slopes:
                found[sample] = smoothed
