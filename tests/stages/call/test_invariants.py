"""Properties that calls must have on every assay, in both sexes and by every rule."""

import shutil
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import streamhaar as sh
from streamhaar.method.calling import qc
from tests.exon_counts import counts, people

pytestmark = pytest.mark.filterwarnings("ignore::streamhaar.DataWarning")

CHROMS = [*(f"chr{number}" for number in range(1, 11)), "chrX"]
SEXES = ["female", "male"]
RULES = {
    "levels": {"by": "levels"},
    "copies": {"by": "copies"},
    "germline": {"by": "copies", "germline": True},
}
by_every_rule = pytest.mark.parametrize("rule", RULES)

# The compression, and whether there are B-allele frequencies.
PLATFORMS = {"array": (0.5, False), "snp array": (0.6, True), "genome": (1.0, False)}
on_every_platform = pytest.mark.parametrize("platform", PLATFORMS)

# The copies of each autosome.
KARYOTYPES = {
    "diploid": [2, 2, 1, 2, 3, 2, 2, 1, 2, 2],
    "hypodiploid": [1, 1, 2, 1, 1, 2, 1, 2, 1, 2],
    "triploid": [3, 3, 2, 3, 4, 3, 2, 3, 4, 3],
}
PROBES = 200  # on each chromosome


def genome(sex, autosomes=(2,) * 10, probes=PROBES):
    return np.repeat([*autosomes, 2 if sex == "female" else 1], probes).astype(float)


def simulate(copies, sexes, platform, purity=1.0, chroms=CHROMS):
    """Return a cohort with a female reference. `copies` has the shape (sample, probe)."""
    compression, has_alleles = PLATFORMS[platform]
    random = np.random.default_rng(0)
    copies = np.array(copies)
    probes = copies.shape[1] // len(chroms)
    chrom = np.repeat(chroms, probes).astype(object)
    is_single = (np.array(sexes) == "male")[:, None] & (chrom == "chrX")
    mixture = np.maximum(purity * copies + (1 - purity) * (2 - is_single), 0.02)
    tracks = {"log2": compression * np.log2(mixture / 2) + random.normal(0, 0.08, copies.shape)}
    if has_alleles:
        first, second = random.random((2, *copies.shape)) < 0.5
        second = np.where(is_single, first, second)
        minor = purity * np.where(copies < 2, np.maximum(copies - 1, 0), copies // 2) + 1 - purity
        baf = (second * minor + first * (mixture - minor)) / mixture
        tracks["baf"] = (baf + random.normal(0, 0.02, copies.shape)).clip(0, 1)
    position = np.tile(10**7 + 20_000 * np.arange(probes), len(chroms))
    return xr.Dataset(
        {name: (("sample", "probe"), track) for name, track in tracks.items()}
        | {"sex": ("sample", list(sexes))},
        {
            "sample": [f"s{row}" for row in range(len(copies))],
            "chrom": ("probe", chrom),
            "position": ("probe", position),
        },
        {"assay": "wgs" if platform == "genome" else "array"},
    )


def segment(cohort):
    return sh.segment(cohort, **({"method": "allelic"} if "baf" in cohort else {}))


def by_probe(result, column="level"):
    """Return a column of the segments, with the shape (sample, probe)."""
    samples = result.segments().groupby("sample", sort=False, observed=True)
    return np.array([np.repeat(own[column].to_numpy(float), own.probes) for _, own in samples])


@cache
def tumours(platform, purity=0.7):
    copies = [genome(sex, autosomes) for autosomes in KARYOTYPES.values() for sex in SEXES]
    return simulate(copies, SEXES * 3, platform, purity), np.array(copies)


LENGTHS = [1, 2, 3, 5, 10, 20, 30, 50, 70, 100, 200, 500, 1000, 2000]


@pytest.mark.slow
@on_every_platform
@pytest.mark.parametrize("copies", [0, 1, 3])
def test_a_longer_event_is_never_less_likely_to_be_found(platform, copies):
    sexes = SEXES * (len(LENGTHS) // 2)
    truth = np.array([genome(sex, (2,) * 3, 2500) for sex in sexes])
    for row, length in enumerate(LENGTHS):
        truth[row, 100 : 100 + length] = copies
    result = segment(simulate(truth, sexes, platform, chroms=[*CHROMS[:3], "chrX"])).compute()
    for rule, options in RULES.items():
        calls = by_probe(result.call(**options), "level") * np.sign(copies - 2) > 0
        found = [calls[row, 100 : 100 + n].mean() > 0.5 for row, n in enumerate(LENGTHS)]
        # Noise decides whether the shortest events are segmented at all.
        assert found[4:] == sorted(found[4:]), rule
        assert found[-1], rule


@by_every_rule
@on_every_platform
def test_a_stronger_event_is_never_less_likely_to_be_found(platform, rule):
    strengths = [1.8, 1.6, 1.4, 1.2, 1, 0.7, 0.4, 0]
    truth = np.array([genome(sex) for sex in SEXES * 4])
    truth[:, 50:120] = np.array(strengths)[:, None]
    levels = by_probe(segment(simulate(truth, SEXES * 4, platform)).call(**RULES[rule]))
    found = (levels[:, 85] < 0).tolist()
    assert found == sorted(found)
    assert levels[-1, 85] == -2


@on_every_platform
@pytest.mark.parametrize(("purity", "given"), [(0.7, 0.7), (1, 1), (0.7, 0.6), (0.7, 0.8)])
def test_a_given_purity_gives_the_ploidy_or_a_flag(platform, purity, given):
    cohort, truth = tumours(platform, purity)
    quality = segment(cohort).call("copies", purity=given).quality()
    is_right = np.abs(quality.ploidy - truth[:, :-PROBES].mean(axis=1)) < 0.3
    assert (is_right | (quality.qc_status != "PASS")).all(), quality.ploidy.tolist()


@on_every_platform
def test_true_values_do_not_make_the_copies_worse(platform):
    cohort, truth = tumours(platform)
    ploidy = dict(zip(cohort["sample"].values, truth[:, :-PROBES].mean(axis=1), strict=True))
    result = segment(cohort).compute()

    def accuracy(called):
        return (by_probe(called, "copies") == truth).mean(axis=1)

    unaided = accuracy(result.call("copies"))
    assert (unaided >= accuracy(segment(cohort.drop_vars("sex")).call("copies")) - 0.02).all()
    for given in ({"purity": 0.7}, {"ploidy": ploidy}, {"purity": 0.7, "ploidy": ploidy}):
        aided = accuracy(result.call("copies", **given))
        assert (aided >= unaided - 0.02).all(), (list(given), aided, unaided)
    assert (aided > 0.95).all(), aided


@on_every_platform
@pytest.mark.parametrize("copies", [0, 1, 3])
def test_a_germline_event_does_not_change_the_calls_elsewhere(platform, copies):
    truth = np.array([genome(sex) for sex in SEXES])
    truth[:, 250:290] = 1
    before = by_probe(segment(simulate(truth, SEXES, platform)).call(**RULES["germline"]))
    truth[:, :PROBES] = copies
    after = by_probe(segment(simulate(truth, SEXES, platform)).call(**RULES["germline"]))
    assert (before != after)[:, PROBES:].mean() < 0.002


@by_every_rule
@on_every_platform
def test_a_mans_x_is_an_autosome_with_one_copy(platform, rule, tmp_path):
    autosomes = (2,) * 10 if rule == "germline" else KARYOTYPES["diploid"]
    truth = genome("male", autosomes)
    truth[-160:-130] = 0
    truth[-80:-50] = 2
    result = segment(simulate([truth], ["male"], platform)).call(**RULES[rule])
    levels = by_probe(result)[0]
    assert (levels[-145], levels[-100], np.sign(levels[-65])) == (-2, 0, 1)
    result.export(tmp_path / "calls.vcf")
    records = (tmp_path / "calls.vcf").read_text().splitlines()
    on_x = [record for record in records if record.startswith("chrX")]
    assert len(on_x) == 2
    assert not any("LOH" in record for record in on_x)


@pytest.mark.parametrize("lost", [10, 30, 40, 50])
def test_a_man_who_lacks_much_of_a_panels_x_keeps_the_rest(lost):
    truth = people(4)
    truth[1, 500 : 500 + lost] = 0
    clean = sh.normalise(counts(truth, 1), counts(people(20), 2, "n"))
    result = sh.segment(clean, method="germline").call(**RULES["germline"])
    np.testing.assert_array_equal(by_probe(result, "copies"), truth)
    np.testing.assert_array_equal(by_probe(result), np.where(truth == 0, -2, 0))


@pytest.mark.slow
@by_every_rule
@pytest.mark.parametrize("platform", ["array", "snp array"])
def test_calls_do_not_depend_on_order_names_widths_or_selection(platform, rule, tmp_path):
    cohort = tumours(platform)[0].drop_vars("sex")
    options = RULES[rule]
    whole = segment(cohort).call(**options)
    expected = by_probe(whole)

    renamed = cohort.isel(sample=slice(None, None, -1)).assign_coords(sample=list("abcdef"))
    np.testing.assert_array_equal(by_probe(segment(renamed).call(**options))[::-1], expected)
    for width in (25, 19_000):
        wide = segment(cohort.assign_coords(end=cohort.position + width)).call(**options)
        np.testing.assert_array_equal(by_probe(wide), expected)

    segment(cohort).save(tmp_path / "result.zarr")
    stored = sh.open_result(tmp_path / "result.zarr")
    for result in (segment(cohort), segment(cohort).compute(), stored):
        selected = result.select("s3").call(**options)
        pd.testing.assert_frame_equal(selected.segments(), whole.select("s3").segments())
        assert selected.quality().sex["s3"] == whole.quality().sex["s3"]


@by_every_rule
@pytest.mark.parametrize("name", ["segments.tsv", "segments.parquet"])
def test_exported_segments_keep_their_calls_and_sex(rule, name, tmp_path):
    result = segment(tumours("snp array")[0]).call(**RULES[rule])
    result.export(tmp_path / name)
    opened = sh.open_result(tmp_path / name)
    np.testing.assert_array_equal(by_probe(opened), by_probe(result))
    assert opened.quality().sex.tolist() == SEXES * 3


@by_every_rule
def test_mitochondria_are_not_called(rule):
    truth = genome("female", KARYOTYPES["diploid"])
    truth[-PROBES:] = 40
    cohort = simulate([truth], ["female"], "genome", chroms=[*CHROMS[:-1], "chrM"])
    assert not by_probe(segment(cohort).call(**RULES[rule]))[0, -PROBES:].any()


def test_an_ignored_setting_and_a_bare_call_are_warned_about():
    result = segment(tumours("array")[0]).compute()
    with pytest.warns(sh.DataWarning, match="has no effect"):
        result.call("levels", fdr=0.2)
    with pytest.warns(sh.DataWarning, match="replac"):
        result.call("copies").call()


@pytest.mark.parametrize("code", qc.SEVERITY)
def test_the_status_is_that_of_the_worst_flag(code):
    flags = np.array(["", code, f"{code};POOR_FIT", f"NO_DATA;{code}"], object)
    assert qc.qc_status(flags).tolist() == ["PASS", qc.SEVERITY[code], qc.SEVERITY[code], "FAIL"]


def test_a_result_of_an_earlier_release_has_a_status(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[2] / "releases/run-2.tar.gz", tmp_path)
    quality = sh.open_result(tmp_path / "run/result.zarr").quality()
    assert (quality.qc_status == "PASS").tolist() == (quality.doubt == "").tolist()


ODD_INPUTS = {
    "one segment": lambda cohort: cohort.isel(probe=slice(PROBES)),
    "one probe": lambda cohort: cohort.isel(probe=slice(1)),
    "only X": lambda cohort: cohort.isel(probe=slice(-PROBES, None)),
    "an empty sample": lambda cohort: cohort.assign(log2=cohort.log2.where(cohort.sample != "s0")),
    "all missing": lambda cohort: cohort.assign(log2=cohort.log2 * np.nan),
    "constant": lambda cohort: cohort.assign(log2=cohort.log2 * 0),
    "no noise": lambda cohort: cohort.assign(log2=cohort.log2.round()),
    "extreme": lambda cohort: cohort.assign(log2=cohort.log2 * 60),
}


@by_every_rule
@pytest.mark.parametrize("platform", ["array", "snp array"])
@pytest.mark.parametrize("odd", ODD_INPUTS)
def test_odd_input_is_called_without_numerical_errors(odd, platform, rule):
    cohort = ODD_INPUTS[odd](tumours(platform)[0].drop_vars("sex"))
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        result = segment(cohort).call(**RULES[rule])
        quality = result.quality()
    assert result.segments().level.between(-2, 2).all()
    assert (quality.qc_status[quality.segments == 0] == "FAIL").all()
