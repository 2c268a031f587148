"""What goes into a report. Every part has a ceiling, and the page says what was left out."""

import base64
from dataclasses import replace
from typing import Any

import numpy as np

from streamhaar_storage.errors import InputError, some_of
from streamhaar_storage.location import without_credentials

from ..analysis.axis import AMPLIFIED, DEEPLY_LOST, GAIN, LOSS, NEUTRAL, PROBES, Genome
from ..analysis.frequency import frequency
from ..analysis.quality import quality
from ..analysis.selection import Selection, calls_of
from ..method.records import Array
from ..method.signal import signal_of, valid_probes
from ..stages.inputs import CohortLike, input_of, read_sample, rows_in

MOST_SAMPLES = 1000
MOST_SEGMENTS = 200_000
MOST_WITH_PROBES = 50
_PROBE_COLUMNS, _COLUMNS, _HEAT_ROWS, _LONGEST_NAME = 12_000, 1000, 300, 100
_UNCALLED_THRESHOLD = 0.2
_UNIT = 0.04  # of a log2 ratio packed into a byte


def contents(selection: Selection, cohort: CohortLike | None) -> dict[str, Any]:
    threshold = None if selection.is_called else _UNCALLED_THRESHOLD
    genome, table = Genome(selection), quality(selection, threshold)
    total, notes = len(table), []
    if threshold:
        notes.append(
            f"This result has no calls, so a gain or loss here is a mean beyond {threshold}."
        )
    if total > MOST_SAMPLES:
        notes.append(
            f"The table and profiles have {MOST_SAMPLES:,} of {total:,} samples, outliers "
            "first. The frequencies and heat map have all."
        )
    if total > _HEAT_ROWS:
        notes.append(f"Each row of the heat map averages about {total / _HEAT_ROWS:.1f} samples.")
    ranked = np.argsort(~table["outlier"].to_numpy(), kind="stable")[:MOST_SAMPLES]
    listed = np.sort(ranked)
    shown = replace(selection, rows=selection.rows[listed])
    facts = table.iloc[listed].round(4).replace([np.inf, -np.inf], np.nan)
    facts = facts.astype(object).where(facts.notna(), None)
    samples = [{"name": _short(name), **row} for name, row in facts.to_dict("index").items()]
    notes += _add_segments(samples, shown, genome, threshold)
    notes += _add_probes(samples, shown, genome, np.searchsorted(listed, ranked), cohort)

    shares = frequency(selection, None, threshold)
    wide = np.flatnonzero(np.diff(genome.edges) >= np.sort(np.diff(genome.edges))[-200:][0])[:200]
    offsets = genome.offsets[genome.numbers].tolist()
    return {
        "summary": _summary(selection, int(table["segments"].sum()), int(table["outlier"].sum())),
        "notes": notes,
        "span": genome.edges[[0, -1]].tolist(),
        "chromosomes": [
            [_short(genome.names[i]), *genome.edges[i : i + 2].tolist(), offsets[i]] for i in wide
        ],
        "colours": {"gain": GAIN, "loss": LOSS, "neutral": NEUTRAL, "probes": PROBES}
        | {"amplified": AMPLIFIED, "deeplyLost": DEEPLY_LOST},
        "ySpan": genome.y_span(),
        "unit": _UNIT,
        "frequency": {
            name: _packed(genome.highest(shares[name].values, genome.columns(_COLUMNS)), 0.01)
            for name in ("gain", "loss")
        },
        "heat": [_packed(row, _UNIT) for row in genome.heat(selection, _HEAT_ROWS, _COLUMNS)],
        "rowIsSample": total <= min(_HEAT_ROWS, MOST_SAMPLES),
        "samples": samples,
    }


def _summary(selection: Selection, segments: int, outliers: int) -> dict[str, str]:
    made, probes = selection.source.provenance, selection.source.probes

    def listing(settings: dict[str, Any]) -> str:
        return ", ".join(
            f"{name} {value}" for name, value in settings.items() if value not in (None, [])
        )[:1000]

    inputs = [
        _short(without_credentials(place).rsplit("/", 1)[-1]) for place in made["input"]["places"]
    ]
    return {
        "Samples": f"{len(selection.rows):,}, of which {outliers:,} are flagged as outliers",
        "Probes": f"{len(probes):,} on {len(probes.names):,} chromosomes",
        "Segments": f"{segments:,}",
        "Input": f"{some_of(inputs) or 'a Dataset'} ({', '.join(made['input']['variables'])})",
        "Settings": listing(made["settings"]),
        "Calls": listing(made["calls"]) if "calls" in made else "none",
        "Made by": f"streamhaar {made['streamhaar_version']}",
    }


def _add_segments(
    samples: list[dict[str, Any]], shown: Selection, genome: Genome, threshold: float | None
) -> list[str]:
    counts, most = np.array([sample["segments"] for sample in samples]), MOST_SEGMENTS
    while np.minimum(counts, most).sum() > MOST_SEGMENTS:
        most = most * 9 // 10
    for batch in shown.batches():
        numbers, firsts = np.unique(batch["sample"], return_index=True)
        for number, segments in zip(numbers, np.split(batch, firsts[1:]), strict=False):
            strength = np.maximum(np.abs(segments["mean"]), 0.05) * np.sqrt(segments["probes"])
            segments = segments[np.sort(np.argsort(-strength)[:most])]
            starts, ends = genome.spans(segments)
            means = np.rint(1000 * np.nan_to_num(segments["mean"]).clip(-99, 99))
            levels = segments["level"] if "level" in shown.call_columns else None
            calls = calls_of(segments, threshold) if levels is None else levels
            columns = [starts, ends - starts, means, calls]
            samples[number]["drawn"] = np.column_stack(columns).astype(np.int64).ravel().tolist()
    cut = int((counts > most).sum())
    return [f"{cut:,} profiles show only their {most:,} strongest segments."] if cut else []


def _add_probes(
    samples: list[dict[str, Any]],
    shown: Selection,
    genome: Genome,
    ranked: Array,
    given: CohortLike | None,
) -> list[str]:
    chosen = ranked[:MOST_WITH_PROBES]
    try:
        cohort = input_of(shown.source, given)
        places = genome.places()
        for number, row in zip(chosen, rows_in(cohort, shown.names[chosen]), strict=True):
            checksum = shown.finished.samples["checksum"][shown.rows[number]]
            signal = signal_of(read_sample(cohort, row, genome.window, checksum))
            values = np.where(valid_probes(signal, slice(None))[0], signal.log2[0], np.nan)
            samples[number]["probes"] = [
                _packed(edge, _UNIT) for edge in genome.envelope(places, values, _PROBE_COLUMNS)
            ]
    except InputError:
        if given is not None:
            raise
        return [
            "Probes are not drawn, because the input has moved or changed. Give it with --cohort."
        ]
    notes = [
        f"Probes are drawn as the range of their values in each of {_PROBE_COLUMNS:,} steps "
        "along the genome."
    ]
    if len(chosen) < len(samples):
        notes.append(f"Only {len(chosen)} samples have their probes drawn, outliers first.")
    return notes


def _packed(values: Array, unit: float) -> str:
    """A byte each, with -128 for none."""
    numbers = np.nan_to_num(np.rint(values / unit).clip(-127, 127), nan=-128)
    return base64.b64encode(numbers.astype(np.int8).tobytes()).decode()


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[:_LONGEST_NAME]}…"
