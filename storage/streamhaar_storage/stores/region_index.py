"""An index for reading a result's segments on a few chromosomes without reading them all.

Segments are stored sample by sample, so any one locus appears in every chunk of every column. The
index holds a second copy of each full chunk, sorted by chromosome and cut into equal *zones*. It
also records the first and last chromosome in each zone. A query reads only the zones that it needs.

A full chunk never changes, and calls are not copied into the index, so neither appending samples
nor calling again makes it out of date.
"""

from collections.abc import Sequence

import numpy as np

from streamhaar_storage.array_types import FloatArray, IntArray, RecordArray
from streamhaar_storage.lazy import LazyArray

# The names of the index's arrays in a result store.
ZONES_ARRAY = "locus_index"  # (zone, field, row)
FIRST_CHROMOSOME_ARRAY = "locus_first"  # (zone,)
LAST_CHROMOSOME_ARRAY = "locus_last"  # (zone,)
INDEX_ARRAYS = (ZONES_ARRAY, FIRST_CHROMOSOME_ARRAY, LAST_CHROMOSOME_ARRAY)

# With this many, a zone holds about as many segments as one human chromosome does.
ZONES_PER_CHUNK = 16
# If a query needs more zones than this, the chunk itself is less to read.
_MAX_ZONES_TO_READ = ZONES_PER_CHUNK // 4

# A zone's first field is each segment's row number in its chunk. The copied columns follow.
_ROW_NUMBER_FIELD = 0
_FIRST_COLUMN_FIELD = 1


def build_zones(segments: RecordArray, columns: Sequence[str]) -> FloatArray:
    """Return the zones for one full chunk of segments, with the shape (zone, field, row).

    All fields are stored as float64, which holds each of the `columns` exactly.
    """
    order = np.argsort(segments["chrom"], kind="stable")
    sorted_columns = [segments[name][order] for name in columns]
    fields = np.array([order, *sorted_columns], np.float64)
    return fields.reshape(len(fields), ZONES_PER_CHUNK, -1).swapaxes(0, 1)


def zone_chromosome_ranges(segments: RecordArray) -> IntArray:
    """Return the first and last chromosome number in each of a full chunk's zones, as (2, zone)."""
    chromosomes = np.sort(segments["chrom"]).reshape(ZONES_PER_CHUNK, -1)
    return chromosomes[:, [0, -1]].T


class RegionIndex:
    """Reads segments from a result's index.

    Args:
        zones: The stored zones, with the shape (zone, field, row).
        first_chromosome: The lowest chromosome number in each zone.
        last_chromosome: The highest chromosome number in each zone.
        columns: The names of the segment columns that the zones hold, in order.
    """

    def __init__(
        self,
        zones: LazyArray,
        first_chromosome: IntArray,
        last_chromosome: IntArray,
        columns: Sequence[str],
    ) -> None:
        self.zones = zones
        self.first_chromosome = first_chromosome
        self.last_chromosome = last_chromosome
        self.columns = list(columns)

    def find_zones(self, chunk: int, chromosomes: IntArray) -> IntArray | None:
        """Return the numbers of a chunk's zones that may hold some sorted chromosome numbers.

        Return None if the chunk should be read instead, because it is not indexed or because too
        many of its zones are needed.
        """
        span = slice(chunk * ZONES_PER_CHUNK, (chunk + 1) * ZONES_PER_CHUNK)
        if span.stop > len(self.first_chromosome):
            return None
        before_zone = chromosomes.searchsorted(self.first_chromosome[span])
        up_to_end_of_zone = chromosomes.searchsorted(self.last_chromosome[span], "right")
        zones = np.flatnonzero(up_to_end_of_zone > before_zone)
        return span.start + zones if len(zones) <= _MAX_ZONES_TO_READ else None

    def read(
        self, zones: IntArray, chromosomes: IntArray
    ) -> tuple[IntArray, dict[str, FloatArray]]:
        """Read the segments on some chromosomes from some zones of one chunk.

        Returns:
            The segments' row numbers in the chunk, in rising order, and their columns by name.
        """
        no_rows = np.empty((self.zones.shape[1], 0))
        fields = np.hstack([no_rows, *(self.zones[int(zone)] for zone in zones)])
        chrom = fields[_FIRST_COLUMN_FIELD + self.columns.index("chrom")]
        fields = fields[:, np.isin(chrom, chromosomes)]
        fields = fields[:, np.argsort(fields[_ROW_NUMBER_FIELD])]
        columns = dict(zip(self.columns, fields[_FIRST_COLUMN_FIELD:], strict=True))
        return fields[_ROW_NUMBER_FIELD].astype(np.int64), columns
