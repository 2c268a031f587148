"""From files to the report through a real S3 server, on workers that share no disk with us."""

import os
import signal
from contextlib import chdir, contextmanager
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
from distributed import WorkerPlugin, get_client

from streamhaar.execution.cluster import use_scheduler
from streamhaar_storage.fs.location import Location
from tests.helpers import cli
from tests.seaweed import seaweed

# Each process finds its own folder by this name, as each machine finds its own disk.
HERE = Path("/proc/self/cwd")


class Dying(WorkerPlugin):
    """Holding one answer, and at work on the next."""

    has_answered = False

    def transition(self, key, start, finish, **_):
        if self.has_answered and finish == "executing":
            os.kill(os.getpid(), signal.SIGKILL)
        self.has_answered |= finish == "memory"


def doom(dask_worker):
    dask_worker.plugins["dying"] = Dying()


@contextmanager
def workers_apart(folder, monkeypatch):
    """Until the end, our own folder and our temporary files are `HERE`."""
    if not HERE.exists():
        pytest.skip("needs Linux's /proc, to hide a folder from the workers")
    for name in ("theirs", "ours/tmp"):
        (folder / name).mkdir(parents=True)
    with chdir(folder / "theirs"), use_scheduler("processes", workers=2), chdir(folder / "ours"):
        get_client().register_plugin(MovingTo(folder / "theirs"))
        monkeypatch.setattr("tempfile.tempdir", str(HERE / "tmp"))
        assert not any(get_client().run(os.path.exists, HERE / "tmp").values())
        yield get_client()


class MovingTo(WorkerPlugin):
    """A worker that replaces a dead one would start in our folder."""

    def __init__(self, folder):
        self.folder = folder

    def setup(self, worker):
        os.chdir(self.folder)


def write_depth(folder, names, seed, change):
    random, probe = np.random.default_rng(seed), np.arange(1200)
    bins = pd.DataFrame({"chromosome": [f"chr{1 + i // 200}" for i in probe]})
    bins = bins.assign(start=probe % 200 * 100_000, end=probe % 200 * 100_000 + 500)
    bins["gene"] = [f"G{i // 10}" for i in probe]
    expected = np.random.default_rng(0).uniform(300, 900, len(probe))
    for number, name in enumerate(names):
        depth = random.poisson(expected * np.where(probe // 100 == 2 * number, change, 1))
        text = bins.assign(depth=depth).to_csv(sep="\t", index=False)
        (folder / f"{name}.tsv").write(text.encode())


@pytest.mark.slow
def test_a_run_that_loses_a_worker_gives_the_tables_of_a_local_run(tmp_path, monkeypatch):
    with seaweed(tmp_path / "server"), workers_apart(tmp_path, monkeypatch) as client:
        for root in (Location("s3://lab"), Location(HERE)):
            write_depth(root / "tumours", "abcde", 1, change=2)
        write_depth(Location(HERE / "normals"), "uvwxyz", 2, change=1)
        normals = ("--normals", HERE / "normals")  # which only we can see
        with dask.config.set(scheduler="threads"):
            cli("run", HERE / "tumours", *normals, "-o", HERE / "local")

        before = client.run(os.getpid)
        client.run(doom, workers=[min(before)])
        there = ("-o", "s3://lab/out", "--scheduler", client.scheduler.address)
        cli("run", "s3://lab/tumours", *normals, *there)
        assert min(before) not in client.nthreads()

        out = Location("s3://lab/out")
        for name in ("segments.tsv", "segments.seg", "quality.tsv", "genes.tsv"):
            assert (out / name).read() == (HERE / "local" / name).read_bytes()
        assert b"</html>" in (out / "report.html").read()
        gained = pd.read_csv(HERE / "local/segments.tsv", sep="\t").query("level > 0")
        assert gained["chrom"].tolist() == ["chr1", "chr2", "chr3", "chr4", "chr5"]
