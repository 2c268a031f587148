"""A row of scores for each sample. It reads segments, and no signal."""

import numpy as np
import pandas as pd

from streamhaar.analysis.bands import arms_on
from streamhaar.analysis.selection import Selection
from streamhaar.method.calling.profiles import Karyotype
from streamhaar.method.records import Array
from streamhaar.method.scores.scoring import SCORES, scores_of
from streamhaar.stages.call.levels import COLUMNS, karyotype_of
from streamhaar_storage.errors import warn
from streamhaar_storage.model.segments import COPY_COLUMNS
from streamhaar_storage.stores.results import SegmentBlock

_ACROCENTRIC = ("13p", "14p", "15p", "21p", "22p")  # repeats, which nothing measures


def scores(selection: Selection) -> pd.DataFrame:
    if not selection.source.probes.genome:
        warn("the genome build is not known, so there are no arms, tai, lst or hrd; give --genome")
    return selection.kept(_scores).copy()


def known_scores(selection: Selection) -> pd.DataFrame:
    """Only the columns that some sample has."""
    if not (selection.source.probes.genome or "copies" in selection.call_columns):
        return pd.DataFrame(index=selection.names)
    return selection.kept(_scores).dropna(axis=1, how="all")


def _scores(selection: Selection) -> pd.DataFrame:
    probes, genome = selection.source.probes, karyotype_of(selection.finished)
    centromeres, arms = np.full((len(probes.names), 2), -1), np.empty((0, 3), np.int64)
    names: list[str] = []
    if probes.genome:
        known = probes.genome.centromeres
        centromeres[:] = [known.get(name, (-1, -1)) for name in probes.standard_names]
        spans = arms_on(selection)
        spans = spans[genome.autosome[spans["number"]] & ~spans["arm"].isin(_ACROCENTRIC)]
        arms, names = spans[["number", "start", "end"]].to_numpy(), spans["arm"].tolist()
        genome = genome._replace(autosome=genome.autosome & (centromeres[:, 0] >= 0))
    kind = "copies" if "copies" in selection.call_columns else "log2"
    columns = (*COLUMNS, *COPY_COLUMNS) if kind == "copies" else COLUMNS
    about = {"genome": genome, "centromeres": centromeres, "arms": arms, "kind": kind}
    rows = np.concatenate(list(selection.map(_of_block, columns, "Scoring", **about)))
    index = pd.Index(selection.names, name="sample")
    table = pd.DataFrame(rows, index, [*SCORES, *names, "aneuploidy"])
    return table.reindex(columns=[*SCORES, *_every_arm(selection), "aneuploidy"])


def _every_arm(selection: Selection) -> list[str]:
    """So that a build's tables have the same columns, whichever chromosomes were measured."""
    build = selection.source.probes.genome
    arms = (band.chrom + band.name[0] for band in (build.bands if build else ()))
    return [arm for arm in dict.fromkeys(arms) if arm[0].isdigit() and arm not in _ACROCENTRIC]


def _of_block(
    block: SegmentBlock, genome: Karyotype, centromeres: Array, arms: Array, kind: str
) -> Array:
    return scores_of(*block, genome, centromeres, arms, kind)
