"""Which scale a file's values are on, and refusing those that cannot be what they claim."""

import numpy as np

from streamhaar_storage.errors import format_names
from streamhaar_storage.ingest.scratch.scales import HUGE, TELLING
from streamhaar_storage.ingest.scratch.sheets import Sheet
from streamhaar_storage.lazy import Array
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.reading import Reading
from streamhaar_storage.readers.text.files import TextFile

_LOGARITHMS = (None, "log2", "log10", "ln")


def scale_of(text: TextFile, reading: Reading, options: ReadOptions, sheets: list[Sheet]) -> str:
    def joined(count: str) -> Array:
        return np.concatenate([getattr(sheet.signs, count) for sheet in sheets])

    names = np.array([name for sheet in sheets for name in sheet.samples], object)
    linear, finite, stated = joined("linear"), joined("finite"), options.scale or reading.scale
    if stated not in _LOGARITHMS:
        if (signed := (finite >= TELLING) & (3 * joined("negative") > finite)).any():
            raise text.error(
                reading.first_row,
                f"many values of {format_names(names[signed].tolist())} are negative, so they look like "
                f"log ratios, not {stated}; say so with --scale log2",
            )
        return str(stated)
    if options.scale:
        return options.scale
    if stated is None and linear[finite > 0].all():
        diploid = 2 * joined("near_two").sum() > finite.sum()
        if options.reference or reading.if_linear == "depth" or (reading.if_linear and diploid):
            return "depth" if options.reference else str(reading.if_linear)
    # One odd sample among many on the same export is a bad array, not another scale.
    if 2 * (odd := joined("no_log_ratio")).sum() >= max(np.count_nonzero(finite), 1):
        sheet = next(sheet for sheet in sheets if sheet.signs.no_log_ratio.any())
        likeness = _likeness(sheet.some_values(int(sheet.signs.no_log_ratio.argmax())))
        raise text.error(
            reading.first_row,
            f"the values of {format_names(names[odd].tolist())} cannot be log ratios: they look "
            f"{likeness}. If you know better, add --scale log2",
        )
    if (doubted := odd | (linear & (stated is None))).any():
        named = format_names(names[doubted].tolist())
        text.doubts.add(f"the values of {named} look linear, but were taken as log2 (see --scale)")
    return stated or "log2"


def _likeness(values: Array) -> str:
    values = values[np.isfinite(values)]
    low, middle, high = np.quantile(values, [0.1, 0.5, 0.9])
    if values.min() >= 0 and values.max() <= 1:
        return "like allele fractions, from 0 to 1; name the log ratios with --value-column"
    if middle >= 0 and (deep := values[values > HUGE]).size > values.size / 100 and middle < 3:
        return (
            f"linear, like read depth around {np.median(deep):,.0f} on target; give --scale depth"
        )
    if 0 <= middle < 3:
        return (
            f"linear, around {middle:.2g}; give --scale linear (1 is neutral) or --scale "
            "copy-number (2 is neutral), or --scale depth if they count reads"
        )
    if middle < 0 or (middle < 20 and high - low < 4 and (values % 1).any()):
        return (
            f"like log counts, around {middle:.2g}; give the counts with --scale depth, or "
            "subtract a reference or the median"
        )
    return f"linear, like read depth around {middle:,.0f}; give --scale depth"
