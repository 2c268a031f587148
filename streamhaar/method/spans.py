"""Averages of segments over spans of probes."""

import numpy as np

from .compiled.jit import kernel
from .records import Array


@kernel
def average_over_spans(
    offsets: Array,
    firsts: Array,
    stops: Array,
    values: Array,
    order: Array,
    first: Array,
    stop: Array,
    means: Array,
) -> None:
    """Fill means[sample, order[span]], for rising spans. `offsets` part the samples' segments."""
    for sample in range(len(means)):
        at, limit, row = offsets[sample], offsets[sample + 1], means[sample]
        for span in range(len(order)):
            while at < limit and stops[at] <= first[span]:
                at += 1
            if at < limit and firsts[at] <= first[span] and stop[span] <= stops[at]:
                row[order[span]] = values[at]
                continue
            total, probes, segment = 0.0, 0, at
            while segment < limit and firsts[segment] < stop[span]:
                shared = min(stops[segment], stop[span]) - max(firsts[segment], first[span])
                total, probes = total + shared * values[segment], probes + shared
                segment += 1
            row[order[span]] = total / probes if probes else np.nan
