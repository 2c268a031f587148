"""Real samples' troubles: the answer is right, or says that it is in doubt."""

import warnings

import numpy as np
import pytest

import streamhaar as sh
from tests.benchmarks import troubles
from tests.helpers import shared, shared_benchmark
from tests.method.test_alleles import PLAIN, called, tumour
from tests.stages.call.test_levels import genomes

pytestmark = pytest.mark.filterwarnings("ignore::streamhaar.DataWarning")

ORDINARY = {"purity": 0.8, "is_doubled": False, "waves": 0.01, "loci": 3000, "depth": 100}
ORDINARY |= {"off_target": 0, "wrong": 0.0005, "most_subclones": 1}


def answer(seed, alone, **trouble):
    one = troubles.case(seed, **ORDINARY | trouble)
    return one, sh.segment(troubles.cohort_of(one, alone), method="allelic").call("copies")


@pytest.mark.slow
@pytest.mark.parametrize("alone", [False, True])
@pytest.mark.parametrize(
    "trouble",
    [
        {"waves": 0.12},
        {"off_target": 1.5},
        {"wrong": 0.005, "purity": 0.9},
        {"purity": 1},
        {"loci": 600},
    ],
    ids=str,
)
def test_a_trouble_misleads_neither_purity_nor_sex(trouble, alone):
    for seed, is_male in ((2, False), (3, True)):
        one, result = answer(seed, alone, is_male=is_male, **trouble)
        score = troubles.scored(one, result)
        assert score["right"]
        assert not score["wrong sex"]
        assert result.quality().doubt.item() == ""


@pytest.mark.parametrize("alone", [False, True])
def test_a_second_person(alone):
    assert "second person" in answer(2, alone, foreign=0.1)[1].quality().doubt.item()


def test_stray_reads_on_y_do_not_make_a_man():
    cohort = tumour(
        [*PLAIN, (1, 1), (1, 1), (1, 1), (1, 1)], gamma=1, reads=200, names=[*"12345XY"]
    )
    on_y = cohort.chrom == "Y"
    cohort["allele_depth"] = cohort.allele_depth.where(~on_y, 12)
    for name in ("baf", "baf_normal"):
        cohort[name] = cohort[name].where(~on_y, 0)
    assert called(cohort)[1].sex == "female"


@pytest.mark.parametrize(
    ("known", "reason"),
    [
        ({"purity": 0.15}, "GIVEN_VALUE_CONFLICT;POOR_FIT"),
        ({"purity": 1, "ploidy": 2.1}, "GIVEN_VALUE_CONFLICT"),
        ({"germline": True}, "NOT_DIPLOID"),
    ],
)
def test_an_answer_that_the_data_contradict(known, reason):
    with pytest.warns(sh.DataWarning, match="QC flagged 1 sample. 't0': "):
        assert reason in called(tumour(gamma=1, reads=80), **known)[1].qc_flags


def test_levels_doubt_the_baseline_and_the_sex_in_one_warning():
    plain, halved = [0, 0, 0, 0.5, 0, 0, -8], np.repeat([0, 0.5, 0, -8], [500, 500, 200, 200])
    cohort = genomes(plain, halved, [0, 0, 0, 0, 0, -1, -8])
    with warnings.catch_warnings(record=True, action="always") as said:
        doubts = sh.segment(cohort, method="refine").call("levels").quality().doubt.tolist()
    assert doubts[0] == ""
    assert "baseline" in doubts[1]
    assert "sex cannot be inferred" in doubts[2]
    assert [str(one.message)[:21] for one in said] == ["QC flagged 2 samples."]


def test_the_stomach_without_its_normal():
    cohort = sh.open_cohort(shared("alleles/native/facets_stomach.csv.gz"))
    paired, alone = (called(one)[1] for one in (cohort, cohort.drop_vars("baf_normal")))
    assert (alone.sex, alone.doubt) == ("female", "")
    assert alone.purity == pytest.approx(0.89, abs=0.05)
    assert alone.loh == pytest.approx(paired.loh, abs=0.01)


def test_men_on_an_array_whose_x_has_paralogues():
    result = sh.segment(sh.open_cohort(shared("alleles/brge_mosaic_loy.tsv.gz")), method="allelic")
    assert set(result.quality().sex[["s2", "s21", "s81"]]) == {"male"}  # the others are mixtures


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["impact.as_is", "impact.alone", "impact.pool", "transplant.as_is"]
)
def test_real_tumours(case, tmp_path):
    found = shared_benchmark("real_tumours").run_case(*case.split("."), 0, tmp_path)
    assert (found["verdict"], found["needless_doubt"]) == ("right", False)
    assert found["sex"] == ("male" if "transplant" in case else "female")
