"""What a task has to say of its samples. It travels with their block, and is never stored."""

from collections.abc import Sequence

import numpy as np

from streamhaar_storage.errors import some_of, warn
from streamhaar_storage.lazy import Array
from streamhaar_storage.stores.results import SegmentBlock


class _Remarked(SegmentBlock):
    remarks: list[str]


def with_remarks(block: SegmentBlock, remarks: list[str]) -> SegmentBlock:
    """One for each sample, empty where there is nothing to say."""
    if not any(remarks):
        return block
    remarked = _Remarked(*block)
    remarked.remarks = remarks
    return remarked


def remarks_of(block: SegmentBlock) -> list[str]:
    return block.remarks if isinstance(block, _Remarked) else [""] * len(block.samples)


def join_remarked(blocks: Sequence[SegmentBlock]) -> SegmentBlock:
    return with_remarks(
        SegmentBlock.join(blocks), [one for block in blocks for one in remarks_of(block)]
    )


def warn_of_remarks(names: Array, remarks: list[str]) -> None:
    for remark in filter(None, dict.fromkeys(remarks)):
        warn(f"in sample {some_of(names[np.array(remarks, object) == remark].tolist())}, {remark}")
