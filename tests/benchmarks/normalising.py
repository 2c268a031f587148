"""Normalising beside its peers: python -m tests.benchmarks.normalising [SECTION...]

The sections are accuracy, arrays, singles and normals. They need the outside data, and CNVkit
runs under $CNVKIT_PYTHON.
"""

import argparse
import os
import warnings

import numpy as np
import pandas as pd
import xarray as xr

import streamhaar as sh
from tests.benchmarks import normalising_peers as peers
from tests.helpers import shared, shared_benchmark

SEEDS = (0, 1, 2)


def cohort_of(depth, bins, prefix):
    known = [name for name in ("gc", "mappability", "repeats", "stratum") if name in bins]
    probes = {"chrom": bins.chrom, "position": bins.start + 1, "end": bins.end}
    probes |= {name: bins[name] for name in known}
    return xr.Dataset(
        {"depth": (("sample", "probe"), depth.astype(np.float32))},
        {"sample": [f"{prefix}{number}" for number in range(len(depth))]}
        | {name: ("probe", column.to_numpy()) for name, column in probes.items()},
    )


def ours(depth, panel, bins):
    normals = None if panel is None else cohort_of(panel, bins, "n")
    clean = sh.normalise(cohort_of(depth, bins, "t"), normals)[["log2", "weight"]].compute()
    return clean.log2.to_numpy(), clean.weight.to_numpy()


def show(title, table):
    print(f"\n{title}\n{table.round(3).to_string()}", flush=True)


def accuracy(methods):
    depth, rows = shared_benchmark("depth"), {}
    for name, method in methods.items():
        for reference, panel in (("normals", True), ("itself", False)):
            runs = pd.DataFrame([depth.run(method, panel=panel, seed=seed) for seed in SEEDS])
            means = runs[["f1", "precision", "recall", "kept_broad", "noise", "cover"]].mean()
            rows[name, reference] = {**means, "least_f1": runs.f1.min(), "most_f1": runs.f1.max()}
    show("Spiked events, over three seeds", pd.DataFrame(rows).T)


def on_bins(segments, bins):
    """Each bin's value in the array segment that holds its middle."""
    values, middles = np.full(len(bins), np.nan), ((bins.start + bins.end) // 2).to_numpy()
    chroms = bins.chrom.str.removeprefix("chr").astype(int).to_numpy()
    for chrom, start, end, mean in segments[["chrom", "loc.start", "loc.end", "seg.mean"]].values:
        values[(chroms == chrom) & (middles >= start) & (middles <= end)] = mean
    return values


def against_array_cgh(method):
    """For each tumour with an array: how its segment means correlate, and its segments' number."""
    depth = shared_benchmark("depth")
    (bins, panel, _), (_, tumours, names) = depth.load(), depth.load(suffix="_T")
    out = method(tumours, panel, bins)
    means, counts = depth.fit(*(out if isinstance(out, tuple) else (out, None)), bins)
    cgh, rows = pd.read_csv(shared("depth/panel_array_cgh.seg.gz"), sep="\t"), {}
    for name, own in cgh[cgh["num.mark"] >= 10].groupby("ID"):
        row, truth = names.index(name), pd.Series(on_bins(own, bins))
        rows[name] = {"correlation": truth.corr(pd.Series(means[row])), "segments": counts[row]}
    return pd.DataFrame(rows).T


def arrays(methods):
    rows = {}
    for name, method in methods.items():
        found = against_array_cgh(method)
        rows[name] = {**found.correlation.agg(["median", "min", "max"])}
        rows[name] |= {"segments": found.segments.median(), "tumours": len(found)}
    show("Correlation with array CGH", pd.DataFrame(rows).T)


def wig(name):
    """The fixed-step files of one bin width, read here so that no reader is part of the score."""
    lines = pd.read_csv(shared(f"depth/native/{name}"), header=None, dtype=str)[0]
    heads = lines.str.extract(r"chrom=(\S+) start=1 step=(\d+)").ffill()
    values = pd.DataFrame({"chrom": heads[0], "step": heads[1].astype(int), "value": lines})
    values = values[~lines.str.startswith("fixedStep")]
    start = values.groupby("chrom").cumcount() * values.step
    values = values.assign(start=start, end=start + values.step, value=values.value.astype(float))
    return values.set_index(["chrom", "start", "end"]).value.where(lambda value: value >= 0)


def single_samples():
    """Each one's bins and counts, and the file and name under which the peers' answers lie."""

    def from_wigs(*files):
        columns = dict(zip(("depth", "gc", "mappability"), map(wig, files), strict=True))
        return pd.DataFrame(columns).reindex(columns["depth"].index).reset_index()

    lgg = pd.read_csv(shared("depth/qdnaseq_lgg150.tsv.gz"), sep="\t", dtype={"chrom": str})
    pair = from_wigs("hmmcopy_normal.wig.gz", "hmmcopy_gc.wig.gz", "hmmcopy_map.wig.gz")
    plasma = from_wigs("MBC_315.ctDNA.reads.wig", "gc_hg19_1000kb.wig", "map_hg19_1000kb.wig")
    yield pair, "hmmcopy_pair", "normal"
    yield lgg.rename(columns={"LGG150": "depth", "map": "mappability"}), "qdnaseq_lgg150", "LGG150"
    yield plasma, "ichor_cfdna", "MBC_315"


def singles(_):
    """Masking lowers noise, so each is also scored on the bins that all three keep."""
    spread, rows = shared_benchmark("depth").spread, {}
    for bins, file, sample in single_samples():
        stored = shared(f"depth/peers/{file}.corrected.tsv.gz")
        table = bins.assign(streamhaar=ours(bins.depth.to_numpy()[None], None, bins)[0][0])
        table = table.merge(pd.read_csv(stored, sep="\t", dtype={"chrom": str}), how="left")
        table = table.rename(columns={f"{sample}.{peer}": peer for peer in ("hmmcopy", "qdnaseq")})
        answers = table.loc[table.chrom.str.isdigit(), ["streamhaar", "hmmcopy", "qdnaseq"]]
        in_all = np.isfinite(answers).all(axis=1).to_numpy()
        for name in answers:
            y = answers[name].to_numpy()
            rows[sample, name] = {
                "cover": np.isfinite(y).mean(),
                "noise": spread(y),
                "waves": spread(y, 32),
                "noise, same bins": spread(y[in_all]),
                "waves, same bins": spread(y[in_all], 32),
            }
    show("Single samples, on the autosomes", pd.DataFrame(rows).T)


def normals(_):
    depth, rows = shared_benchmark("depth"), {}

    def with_few(count, seed):
        def method(cases, panel, bins):
            return ours(cases, np.random.default_rng(seed).permutation(panel)[:count], bins)

        return depth.run(method, seed=seed)

    for count in (1, 2, 4, 8, 16, 20):
        runs = pd.DataFrame([with_few(count, seed) for seed in SEEDS])
        means = runs[["f1", "precision", "recall", "noise"]].mean()
        rows[count] = {**means, "least_f1": runs.f1.min(), "most_f1": runs.f1.max()}
    show("By the number of normals, over three seeds", pd.DataFrame(rows).T)


if __name__ == "__main__":
    sections = {one.__name__: one for one in (accuracy, arrays, singles, normals)}
    methods = {"streamhaar": ours, "SVD": peers.svd, "CNVkit": peers.cnvkit}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", default=list(sections))
    parser.add_argument("--only", action="append", choices=list(methods), help="a method")
    options = parser.parse_args()
    if "CNVKIT_PYTHON" not in os.environ:
        print("CNVkit is left out; point CNVKIT_PYTHON at a Python that has it")
        del methods["CNVkit"]
    warnings.simplefilter("ignore", sh.DataWarning)
    chosen = {name: one for name, one in methods.items() if name in (options.only or methods)}
    for section in options.sections:
        sections[section](chosen)
