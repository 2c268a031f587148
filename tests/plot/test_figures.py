from itertools import pairwise

import numpy as np
import pytest
from matplotlib import pyplot as plt
from matplotlib.colors import to_rgb

import streamhaar as sh
from streamhaar.analysis.genome_axis import GAIN, LOSS
from tests.helpers import make_cohort, steps

plt.switch_backend("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def narrow():
    """One loss of four probes in a million."""
    values = np.random.default_rng(0).normal(0, 0.05, 1_000_000)
    values[700_000:700_004] -= 2
    return sh.segment(make_cohort(values).assign_coords(sample=["$x_{$"])).call()


@pytest.mark.parametrize("kind", ["profile", "heatmap", "frequency"])
def test_a_narrow_event_stays_in_sight(kind, narrow):
    figure = getattr(sh.plot, kind)(narrow).figure
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[..., :3] / 255
    column = int(figure.axes[0].transData.transform((7_000_020, 0))[0])
    near = pixels[40:, column - 3 : column + 4]
    assert (np.abs(near - to_rgb(LOSS)).max(axis=2) < 0.3).any()
    assert not (np.abs(near - to_rgb(GAIN)).max(axis=2) < 0.1).any()


def test_subbands_mark_each_breakpoint_beyond_its_threshold():
    result = sh.segment(make_cohort(steps(2)))
    marked = []
    for ax in sh.plot.subbands(result, "s1", "c0").axes[1:]:
        (points,) = (line for line in ax.lines if line.get_label() == "breakpoint")
        assert (np.abs(points.get_ydata()) >= ax.collections[0].get_segments()[1][0, 1]).all()
        marked += points.get_xdata().tolist()
    assert sorted(marked) == (result.select("s1").segments().start[1:] + 1).tolist()


def test_the_control_redraws():
    box = sh.plot.explore(make_cohort(steps(2)))
    (_, region, method), (q, levels, _) = (row.children for row in box.children[:2])
    pictures = [bytes(box.children[2].value)]
    for control, value in ((q, 0.3), (levels, (4, 5)), (method, "refine"), (region, "c0:1-3000")):
        control.value = value
        pictures.append(bytes(box.children[2].value))
    assert len(set(pictures)) == 5
    region.value = "chr77"
    assert "no chromosome" in box.children[3].value


@pytest.mark.parametrize("inches", [4, 12])
def test_chromosome_names_never_touch(inches):
    figure, ax = plt.subplots(figsize=(inches, 2))
    sh.plot.heatmap(sh.segment(sh.simulate(1, 3000)), ax=ax)
    figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels() if label.get_text()]
    assert len(boxes) >= 10
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))


def test_a_frequency_ends_with_its_chromosome():
    cohort = make_cohort(np.repeat([1.0, 0], 20), [0, 20, 40])
    cohort["position"] = cohort.position * 1000
    _, ax = plt.subplots()
    sh.plot.frequency(sh.segment(cohort), threshold=0.5, ax=ax, ylim=(-50, 120))
    (gain,) = ax.collections[0].get_paths()
    assert (gain.vertices[:, 0].min(), gain.vertices[:, 0].max()) == (9_999, 200_000)
    assert ax.get_ylim() == (-50, 120)


def test_an_empty_y_does_not_set_the_scale():
    cohort = sh.simulate(1, 3000, event_spacing=10**6).compute()
    on_y = np.arange(3000) >= 2960
    cohort["chrom"] = ("probe", np.where(on_y, "chrY", cohort.chrom.values).astype(object))
    cohort["position"] = ("probe", np.where(on_y, np.arange(3000) * 5000, cohort.position))
    cohort.log2[0, on_y] -= 6
    result = sh.segment(cohort)
    assert -1.5 < sh.plot.profile(result).get_ylim()[0] < -1
    assert sh.plot.profile(result, region="chrY").get_ylim()[0] <= -3
    assert sh.plot.profile(result, ylim=(-8, 1)).get_ylim() == (-8, 1)
