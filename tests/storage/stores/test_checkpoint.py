"""The mechanism that every resumable stage shares."""

import re
from contextlib import nullcontext

import pytest

from streamhaar_storage.fs.location import Location
from streamhaar_storage.stores.checkpoint import Checkpoint
from streamhaar_storage.tasks import run_without_dask


class Numbers(Checkpoint[int]):
    FILE_NAME = re.compile(r"\d+\.txt")

    def decode(self, name, data):
        return int(data) if data.isdigit() else None


@pytest.mark.parametrize("scheduling", [nullcontext, run_without_dask])
@pytest.mark.parametrize("files_per_task", [1, 3])
def test_only_intact_files_count_as_done(tmp_path, scheduling, files_per_task):
    checkpoint = Numbers(Location(tmp_path / "numbers"))
    assert checkpoint.names() == []
    files = {"0.txt": b"0", "1.txt": b"damaged", "2.txt": b"", "3.txt": b"3", "4.txt.partial": b"4"}
    for name, data in files.items():
        checkpoint.save(name, data)
    assert checkpoint.names() == ["0.txt", "1.txt", "2.txt", "3.txt"]
    with scheduling():
        names = [*checkpoint.names(), "5.txt"]
        assert checkpoint.load_on_workers(names, "Checking", "file", files_per_task) == [0, 3]
