"""What lets a person judge a fit: predictions, doubts, and the summary's order."""

import numpy as np
import pytest
from matplotlib import pyplot as plt

import streamhaar as sh
from streamhaar.analysis.diagnostics import informative_sites, predicted_log2_and_baf
from streamhaar.analysis.findings import summarise_findings
from tests.helpers import make_cohort
from tests.stages.call.test_copies import TUMOUR, man

plt.switch_backend("agg")


@pytest.fixture
def called():
    cohort = man(TUMOUR | {"chr6": (1, 0, 0.5)}, 0.7)
    yield sh.segment(cohort.assign(log2=cohort.log2 + 0.25), method="allelic").call("copies")
    plt.close("all")


def test_predictions_are_the_truth_and_absent_where_nothing_follows(called):
    (segments,) = called._selection.batches()
    last = np.flatnonzero(np.diff(segments["chrom"], append=-1))
    level, band = (
        values[last] for values in predicted_log2_and_baf(called._selection, 0, segments)
    )
    totals = np.array([2, 1.3, 2.7, 2, 3.4])
    assert level[:5] == pytest.approx(0.25 + np.log2(totals / 2), abs=0.03)
    assert band[:5] == pytest.approx([1, 1, 1.7, 1.7, 2.4] / totals, abs=0.01)
    assert np.isnan([level[[5, 10]], band[[5, 10]]]).all()  # a subclone, and a man's X


def test_an_older_result_has_only_bands(called):
    for name in ("two_copies", "doubt"):
        del called._selection.source.sample_metadata[name]
    panels = sh.plot.profile(called).figure.axes
    drawn = ["predicted by the fit" in ax.get_legend_handles_labels()[1] for ax in panels]
    assert drawn == [False, True, False]


def test_a_doubt_leads_the_summary_and_is_on_the_plots(called):
    called._selection.source.sample_metadata["doubt"][0] = "$x_{$"
    called._selection.source.sample_metadata["qc_flags"][0] = "POOR_FIT"
    lines = summarise_findings(called._selection, called.quality(), None)
    assert lines[:3] == ["Flagged by QC:", "  t: WARN (POOR_FIT). $x_{$", "Purity and ploidy:"]
    for ax in (sh.plot.profile(called), sh.plot.purity(called)):
        ax.figure.canvas.draw()
        assert r"QC flag: WARN (POOR_FIT). \$x_{\$" in [text.get_text() for text in ax.texts]
        assert ax.get_title("left").endswith(", male")


def test_the_summary_names_broad_changes_and_counts_tiny_ones():
    values = np.random.default_rng(0).normal(0, 0.1, 2000)
    values[1500:] += 0.5
    values[200:210] -= 4
    result = sh.segment(make_cohort(values, [0, 1500, 2000]), method="refine").call("levels")
    lines = summarise_findings(result._selection, result.quality(), None)
    assert [line.split(": ")[1] for line in lines if line.startswith("  ")] == [
        "gained c1",
        "1 under 500 kb, which may be inherited",
    ]


def test_homozygous_and_shallow_sites_do_not_hide_the_bands():
    baf, reads = np.array([0, 0.02, 0.3, 0.5, 1, 0.96]), np.array([90, 90, 90, 8, 90, 90])
    tracks = {"baf": baf, "allele_depth": reads}
    assert [sites.tolist() for sites in informative_sites(tracks)] == [[4, 5], [2]]
    tracks["baf_normal"] = np.array([0, 0.5, 0.5, 0.5, 1, 1])
    assert [sites.tolist() for sites in informative_sites(tracks)] == [[1], [2]]
