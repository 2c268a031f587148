"""Other normalisers, as `method(depth, panel, bins)`, and the files that CNVkit reads."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

from tests.benchmarks.measuring import scratch


def cnn_table(bins):
    on_target = (bins.stratum != "off-target").to_numpy()
    places = {"chromosome": bins.chrom, "start": bins.start, "end": bins.end}
    return pd.DataFrame(places | {"gene": np.where(on_target, "-", "Antitarget")}), on_target


def write_cnn(folder, names, depth, bins, **columns):
    """A target and an antitarget file for each sample, as `cnvkit.py coverage` writes them."""
    folder.mkdir()
    table, on_target = cnn_table(bins)
    for name, row in zip(names, depth, strict=True):
        full = table.assign(depth=row, log2=np.log2(np.maximum(row, 2.0**-20)), **columns)
        for kind, rows in (("target", on_target), ("antitarget", ~on_target)):
            path = folder / f"{name}.{kind}coverage.cnn"
            full[rows].to_csv(path, sep="\t", index=False, float_format="%.6g")


def write_native(folder, depth, panel, bins, names=None):
    """tumours/, normals/ and a reference.cnn that holds only GC and repeats."""
    write_cnn(folder / "tumours", names or [f"t{n}" for n in range(len(depth))], depth, bins)
    write_cnn(folder / "normals", [f"n{n}" for n in range(len(panel))], panel, bins, gc=bins.gc)
    flat = cnn_table(bins)[0].assign(log2=0.0, depth=1.0, gc=bins.gc, rmask=bins.repeats, spread=0)
    flat.to_csv(folder / "reference.cnn", sep="\t", index=False)


def cnvkit_seconds(folder):
    """From files to files, less the time to start Python."""
    script = Path(__file__).with_name("peer_cnvkit_fix.py")
    done = subprocess.run(
        [os.environ["CNVKIT_PYTHON"], script, folder], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return float(done.stdout.split()[-1])


def cnvkit(depth, panel, bins):
    """`reference` and `fix`, with CNVkit's own weights. Without normals, it pools the cohort."""
    with scratch() as folder:
        write_native(folder, depth, depth if panel is None else panel, bins)
        cnvkit_seconds(folder)
        places = cnn_table(bins)[0][["chromosome", "start"]]
        files = (folder / f"ratios/t{n}.cnr" for n in range(len(depth)))
        tables = [places.merge(pd.read_csv(file, sep="\t"), how="left") for file in files]
    return tuple(np.array([table[name] for table in tables]) for name in ("log2", "weight"))


def svd(depth, panel, bins, components=20):
    """As GATK documents CreateReadCountPanelOfNormals and DenoiseReadCounts, stratum by stratum.

    A cohort that is its own panel would be projected to nothing by so many components, and
    gets five.
    """
    if panel is None:
        panel, components = depth, 5
    log2 = np.empty(depth.shape)
    for columns in bins.groupby("stratum").indices.values():
        normals, cases = (x[:, columns] for x in (panel, depth))
        normals, cases = (x / x.sum(1, keepdims=True) for x in (normals, cases))
        medians = np.median(normals, axis=0)
        normals, cases = (x / np.where(medians > 0, medians, np.inf) for x in (normals, cases))
        normals = np.where(normals > 0, normals, 1)  # zeros are imputed, and extremes truncated
        normals = normals.clip(*np.percentile(normals, [0.1, 99.9]))
        with np.errstate(divide="ignore"):
            normals, cases = (np.log2(x / np.median(x, 1, keepdims=True)) for x in (normals, cases))
        is_empty = ~np.isfinite(cases)
        cases[is_empty] = 0
        basis = np.linalg.svd(normals, full_matrices=False).Vh[:components]
        log2[:, columns] = np.where(is_empty, np.nan, cases - cases @ basis.T @ basis)
    return log2
