"""Record arrays that grow."""

from streamhaar.method.jit.arrays import empty
from streamhaar.method.jit.decorators import step
from streamhaar.method.records import Array


@step
def with_room(table: Array, used: int, more: int) -> Array:
    """The table, or a larger copy of its first `used` rows, with room for `more`."""
    if used + more <= len(table):
        return table
    larger = empty(2 * used + more, table.dtype)
    for i in range(used):
        larger[i] = table[i]
    return larger


@step
def extended(table: Array, used: int, rows: Array) -> tuple[Array, int]:
    table = with_room(table, used, len(rows))
    for i in range(len(rows)):
        table[used + i] = rows[i]
    return table, used + len(rows)
