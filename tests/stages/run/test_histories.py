"""Whatever has happened to a folder, `run` brings it up to date, or refuses and leaves it alone."""

import contextlib
import os
import random
import shutil
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest

import streamhaar as sh
from streamhaar_storage.fs.location import Location
from tests.helpers import everything_in

pytestmark = [pytest.mark.usefixtures("in_a_fresh_folder"), pytest.mark.filterwarnings("ignore")]

BINS = np.arange(300)


class Killed(BaseException):
    pass


def tables(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.*") if path.is_file()}


class Project:
    """Ratios or depth, as files or as a store."""

    def __init__(self, seed):
        self.random, self.root = random.Random(seed), Path("project")
        self.is_depth, self.is_store = seed % 2, seed // 2 % 2
        self.options, self.samples, self.with_genes = {}, 0, False
        for _ in range(3):
            self.append()
        for number in range(3 * self.is_depth):
            self.write(f"normals/n{number}.tsv", height=0)
        (self.root / "genes.bed").write_text("1\t1000\t90000\tA\n2\t1000\t90000\tB\n")

    def write(self, name, height=1):
        noise = np.random.default_rng(self.random.getrandbits(32))
        log2 = noise.normal(0, 0.1, 300) + height * (abs(BINS - noise.integers(300)) < 20)
        values = {"depth": (400 * 2**log2).round()} if self.is_depth else {"log2": log2}
        places = {"chrom": 1 + BINS // 150, "start": BINS % 150 * 1000}
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        table = pd.DataFrame(places | {"end": places["start"] + 1000} | values)
        table.to_csv(self.root / name, sep="\t", index=False)

    def append(self):
        self.write(name := f"in/s{self.samples}.tsv")
        self.samples += 1
        patients = [f"s{n},p{n % 3 if n < 5 else 9}" for n in range(self.samples)]
        (self.root / "sheet.csv").write_text("\n".join(["sample,patient", *patients, ""]))
        if self.is_store:
            sh.import_files(self.root / name, self.root / "c.zarr", append=self.samples > 1)

    def change_a_sample(self):
        self.write(f"in/s{self.random.randrange(self.samples)}.tsv")
        if self.is_store:
            sh.import_files(sorted(self.root.glob("in/*")), self.root / "c.zarr", force=True)

    def change_a_normal(self):
        self.write("normals/n0.tsv", height=0)

    def change_an_option(self):
        choices = [{}, {"purity": 0.8}, {"germline": True}, {"together": "patient"}]
        self.options, self.with_genes = self.random.choice(choices), self.random.random() < 0.5

    def move(self):
        shutil.copytree(self.root, moved := Path(f"{self.root}-moved"), copy_function=shutil.copy)
        shutil.rmtree(self.root)
        self.root = moved

    def damage(self):
        if chunks := [
            one for one in sorted(self.root.glob("out/*.zarr/*/c/**/*")) if one.is_file()
        ]:
            self.random.choice(chunks).write_bytes(b"damaged")

    def call_by_hand(self):
        with contextlib.suppress(sh.InputError):
            sh.open_result(self.root / "out/result.zarr").call("threshold")

    def run(self, output, force=False):
        root = self.root
        normals = root / "normals" if self.is_depth else None
        genes = root / "genes.bed" if self.with_genes else None
        given = root / ("c.zarr" if self.is_store else "in")
        sh.run(
            given, output, normals, genes, force=force, samples=root / "sheet.csv", **self.options
        )

    def killed_run(self, monkeypatch):
        """From some change to the disk onwards, none happens."""
        left = [self.random.choice([self.random.randrange(12), self.random.randrange(150)])]

        def failing(change):
            def changing(*arguments):
                left[0] -= 1
                if left[0] < 0:
                    raise Killed
                return change(*arguments)

            return changing

        with monkeypatch.context() as patch, contextlib.suppress(Killed):
            for name in ("write", "remove", "move_to"):
                patch.setattr(Location, name, failing(getattr(Location, name)))
            self.run(self.root / "out", force=True)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_folder_equals_a_fresh_run_or_is_as_it_was(seed, monkeypatch):
    project = Project(seed)
    events = ["append", "change_a_sample", "change_an_option", "move", "damage", "call_by_hand"]
    events += ["change_an_option", *["change_a_normal"] * project.is_depth]
    project.run(project.root / "out")
    with dask.config.set(scheduler="sync"):
        for event in project.random.sample(events, len(events)):
            getattr(project, event)()
            out = project.root / "out"
            shutil.rmtree("fresh", ignore_errors=True)
            project.run("fresh")
            if project.random.random() < 0.4:
                earlier = tables(out)
                project.killed_run(monkeypatch)
                left = tables(out).items()
                assert left <= earlier.items() or left <= tables("fresh").items()
            before = everything_in(out)
            try:
                project.run(out)
            except FileExistsError:
                assert everything_in(out) == before
                assert event not in ("move", "damage", "call_by_hand")
                project.run(out, force=True)
            assert tables(out) == tables("fresh"), event
            assert {path.name for path in out.iterdir()} == set(os.listdir("fresh"))
            found, fresh = (sh.open_result(Path(at, "result.zarr")) for at in (out, "fresh"))
            pd.testing.assert_frame_equal(found.segments(), fresh.segments())
