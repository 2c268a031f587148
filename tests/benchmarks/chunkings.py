"""Codecs, pipelines, and other people's chunks: python -m tests.benchmarks.chunkings"""

import importlib.util
import warnings
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec, ZstdCodec

import streamhaar as sh
from tests.benchmarks.measuring import scratch, seconds, spread, taking_turns

LAYOUTS = {
    "uncompressed": ([], None),
    "blosc-lz4": ([BloscCodec(cname="lz4", shuffle="shuffle")], None),
    "zstd": ([ZstdCodec()], None),
    "uncompressed, in shards": ([], (8, 2_000_000)),
}
PIPELINES = {"zarr": "zarr.core.codec_pipeline.BatchedCodecPipeline"}
if importlib.util.find_spec("zarrs"):
    PIPELINES["zarrs"] = "zarrs.ZarrsCodecPipeline"


def notices_damage(array):
    try:
        array[0, :1000]
    except Exception:
        return True
    return False


def read_all(array):
    da.from_array(array, (1, 2_000_000)).map_blocks(
        lambda block: block[:, :1], chunks=(1, 1)
    ).compute()


def codecs():
    values = sh.simulate(48, 2_000_000).log2.values
    for name, (compressors, shards) in LAYOUTS.items():
        with scratch() as folder:
            options = {"chunks": (1, 2_000_000), "shards": shards}
            array = zarr.create_array(
                folder, data=values, compressors=[*compressors, Crc32cCodec()], **options
            )
            facts, opened = [f"size {array.nbytes_stored() / values.nbytes:.2f}"], {}
            for pipeline, path in PIPELINES.items():
                with zarr.config.set({"codec_pipeline.path": path}):
                    opened[pipeline] = zarr.open_array(folder, mode="r")
                time = seconds(partial(read_all, opened[pipeline]), 5)
                facts.append(f"{pipeline} {values.nbytes / time / 1e9:.1f} GB/s")
            with (folder / "c/0/0").open("r+b") as chunk:
                chunk.seek(2000)
                chunk.write(b"harm")
            facts += [f"{p} notices damage: {notices_damage(a)}" for p, a in opened.items()]
            print(f"{name}: {', '.join(facts)}")


def foreign(samples, probes, dims, chunks):
    values = np.random.default_rng(0).standard_normal((samples, probes), np.float32)
    cohort = sh.simulate(samples, probes).assign(log2=(("sample", "probe"), values))
    with scratch() as folder:
        store = folder / "cohort.zarr"
        cohort.compute().transpose(*dims).to_zarr(store, encoding={"log2": {"chunks": chunks}})
        timers = {
            "sum": lambda: xr.open_zarr(store).log2.sum().compute(),
            "ours": lambda: sh.segment(sh.open_cohort(store)).save(folder / "r.zarr", force=True),
        }
        timers["ours"]()
        times = taking_turns(3, **{name: partial(seconds, run) for name, run in timers.items()})
    print(
        f"{samples:,} x {probes:,} in chunks of {dict(zip(dims, chunks, strict=True))}: "
        f"{spread(times['ours'] / times['sum'])} times the sum"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    codecs()
    foreign(50, 6_000_000, ("sample", "probe"), (1, 6_000_000))
