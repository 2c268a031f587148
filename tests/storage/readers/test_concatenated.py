"""Files that come together: joined by `cat`, or in a folder."""

import gzip

import pytest
from click.testing import CliRunner

import streamhaar as sh
from streamhaar.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::streamhaar.DataWarning")
PARTS = {
    "csv": "\ufeffchr,pos,a\r\n{c},5,-.5\r\n",
    "R": "\tchrs\tpos\ta\np{c}\t{c}\t5\t-.5\n",
    "gatk": "@HD\tVN:1.6\n@SQ\tSN:{c}\tLN:9\n@RG\tID:x\tSM:a\n"
    "CONTIG\tSTART\tEND\tLOG2_COPY_RATIO\n{c}\t5\t9\t-.5\n",
    "illumina": "[Header]\nProcessing Date\t{c}/1/2020\n[Data]\n"
    "SNP Name\tSample ID\tChr\tPosition\tLog R Ratio\np{c}\ta\t{c}\t5\t-.5\n",
    "bedgraph": "track type=bedGraph\n{c}\t4\t9\t-.5\n",
    "vcf": "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\ta\n"
    "{c}\t5\t.\tA\tC\t.\t.\t.\tLRR\t-.5\n",
}


@pytest.mark.parametrize("part", PARTS.values(), ids=PARTS)
def test_parts_of_a_sample_are_one_but_two_samples_are_not(part, tmp_path):
    (path := tmp_path / "a.txt").write_bytes("".join(part.format(c=c) for c in "123").encode())
    cohort = sh.open_cohort(path)
    assert cohort["chrom"].values.tolist() == ["1", "2", "3"]
    assert cohort["log2"].values.tolist() == [[-0.5] * 3]
    path.write_bytes(part.format(c=1).encode() * 2)
    with pytest.raises(sh.InputError, match="header is repeated"):
        sh.open_cohort(path)


@pytest.mark.parametrize(("kind", "name"), [("csv", ",a"), ("gatk", ":a")])
def test_another_samples_header_is_refused(kind, name, tmp_path):
    other = PARTS[kind].format(c=2).replace(name, name + "2")
    (path := tmp_path / "a.txt").write_bytes((PARTS[kind].format(c=1) + other).encode())
    with pytest.raises(sh.InputError, match="give the files separately"):
        sh.open_cohort(path)


def test_a_header_that_is_written_otherwise_is_named(tmp_path):
    (path := tmp_path / "a.csv").write_text("chr,pos,a_log2\n1,5,-.5\nCHR,POS,a_log2\n2,5,.5\n")
    with pytest.raises(sh.InputError, match="line 3: the header is repeated"):
        sh.open_cohort(path)


def test_a_preamble_may_lie_across_two_blocks(tmp_path):
    top = "@HD\n" + "@CO\tnote\n" * 20_000 + "chr,pos,a\n"
    rows = "".join(f"1,{n:09},-.5\n" for n in range(1, 250_001))
    (path := tmp_path / "a.txt").write_text(top + rows + top + "2,5,.5\n")
    assert sh.open_cohort(path).sizes["probe"] == 250_001


def test_mosdepths_folder(tmp_path):
    (folder := tmp_path / "out").mkdir()
    for name in ("a", "b.1"):
        rows = "".join(f"1\t{n}000\t{n + 1}000\t{30 + n % 3}.00\n" for n in range(1, 50))
        (folder / f"{name}.regions.bed.gz").write_bytes(gzip.compress(rows.encode()))
        for end in (
            "mosdepth.global.dist.txt",
            "mosdepth.summary.txt",
            "per-base.bed.gz",
            "quantized.bed.gz",
            "regions.bed.gz.csi",
        ):
            (folder / f"{name}.{end}").write_text("total\t1\t0.5\n")
    for cohort in (
        sh.open_cohort(folder),
        sh.open_cohort(sorted(folder.iterdir())),
        sh.import_files(folder, tmp_path / "c.zarr"),
    ):
        assert cohort["sample"].values.tolist() == ["a", "b.1"]
    assert "'b.1'" in CliRunner().invoke(main, ["info", str(folder)]).output
    CliRunner().invoke(main, ["segment", str(folder), "-o", str(tmp_path / "s.seg")])
    assert "\nb.1\t" in (tmp_path / "s.seg").read_text()
