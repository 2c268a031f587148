"""Which column of a file of segments is which."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from streamhaar_storage.model.segments import ALLELE_COLUMNS, CALL_COLUMNS, SECOND_STATE
from streamhaar_storage.readers.columns import names
from streamhaar_storage.readers.formats.alleles.tables import read_group_sample
from streamhaar_storage.readers.formats.segments.copies import (
    ASCAT_NGS,
    copy_columns,
    is_ascat_ngs_row,
    sample_of_file,
)
from streamhaar_storage.readers.formats.segments.lookalikes import names_bins
from streamhaar_storage.readers.text.cells import is_missing, is_number
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.header import Header, find_header, find_headerless_table

_SAMPLES = (
    *("sample", "sampleid", "samplename", "id", "tumorsamplebarcode", "gdcaliquot", "gdcaliquotid"),
    *(*names.SAMPLE, "aliquot", "barcode", "modelid", "depmapid", "trackname"),
)
_STARTS = ("locstart", "segstart", "segmentstart", "startpositionbp", *names.START)
_ENDS = ("locend", "segend", "segmentend", "endpositionbp", *names.END)
_COUNTS = (
    *("probes", "nummark", "nummarks", "nummarkers", "numprobes", "nprobes", "markers", "nmarkers"),
    *("numpointscopyratio", "numberofmarkers", "numberofprobes", "numsnps", "bins", "numbins"),
    *("nbins", "numtargets", "tcnnbrofloci", "nratio", "lengthsnp"),
    "depthwindowcount",
)
_LINEAR = ("depthratio", "linearcopyratio", "linearratio")  # the first is Sequenza's
_ABSOLUTE = {"copyratio", "modalcn"}  # half the linear ratio
_MEANS = (
    *("segmean", "segmentmean", "mean", "log2", "log2ratio", "log2ratiomean", "segcn", "logr"),
    *("log2copyratioposterior50", "meanlog2copyratio", "segmedianlogr", "cnlrmedian", "logratio"),
    *("medianlogr", "segmedian", "median", "value", "ratio", "copyratio", *_LINEAR),
)
_COPIES = ("copynumber", "cn", "totalcn", "tcn", "tcnmean", "copies")
_VAGUE = ("value", "ratio", "copyratio")  # beside copies, these may be on any scale
_KEPT = ("se", *CALL_COLUMNS, *SECOND_STATE, *ALLELE_COLUMNS)
_OWN = ["sample", "chrom", "start", "end", "probes", "mean", "se"]


class Layout(NamedTuple):
    header: Header
    sample: int | str  # a column, or the name of the file's one sample
    chrom: int
    start: int
    end: int
    value: int | None  # None where only the copies say
    more: dict[str, int]  # by the name of a result's column
    first_base: int | None  # None where only the starts can tell
    holds_copies: bool = False
    scale: str | None = None  # where the format is known to have another than log2
    per_homologue: bool = False
    copies: Mapping[str, int] = MappingProxyType({})  # another program's, by a result's names


def segment_layout(text: TextFile) -> Layout:
    if header := find_header(text, _has_places):
        return _by_name(header)
    if header := find_headerless_table(text, _is_own_bed):
        return Layout(header, 3, 0, 1, 2, 6, {"probes": 7}, 0)
    if header := find_headerless_table(text, is_ascat_ngs_row):
        return Layout(header, sample_of_file(text.stem), 1, 2, 3, None, {}, 1, copies=ASCAT_NGS)
    header = find_headerless_table(text, _is_row)
    if header is None:
        raise text.error_at_top(
            "this is neither a result store nor a table of segments, with columns such as sample, "
            "chrom, start, end, num.mark and seg.mean; segment it first, or name its columns so"
        )
    if header.first_row > text.body[0].number:
        text.doubts.add(f"the lines above line {header.first_row} are taken for a title")
    width = len(_filled(header.rows[0])) if header.rows else len(header.names)
    return Layout(header, 0, 1, 2, 3, width - 1, {"probes": 4} if width == 6 else {}, None)


def _filled(cells: list[str]) -> list[str]:
    """Without the empty cell after a trailing delimiter. A sixth may be a missing value."""
    return cells[:6] if len(cells) > 6 and not any(cells[6:]) else cells


def _has_places(keys: set[str]) -> bool:
    return not any(keys.isdisjoint(wanted) for wanted in (names.CHROM, _STARTS, _ENDS))


def _is_row(cells: list[str]) -> bool:
    """Sample, chromosome, start, end, perhaps markers, and value."""
    cells = _filled(cells)
    if len(cells) not in (5, 6) or (is_number(cells[1]) and len(cells[1].split(".")[0]) > 2):
        return False
    return all(map(is_number, cells[2:4])) and all(is_number(c) or is_missing(c) for c in cells[4:])


def _is_own_bed(cells: list[str]) -> bool:
    return len(cells) == 8 and cells[5] == "." and all(is_number(cells[i]) for i in (1, 2, 4, 6, 7))


def _by_name(header: Header) -> Layout:
    text, keys = header.text, header.keys
    chrom, start, end = (header.need(*wanted) for wanted in (names.CHROM, _STARTS, _ENDS))
    sample = header.find(*_SAMPLES)
    if sample is None and chrom == 1 and keys[0] and text.suffix == ".seg":
        sample = 0  # IGV goes by place, whatever the names
    is_own, is_cns = set(_OWN) <= set(keys), {"chromosome", "gene", "log2"} <= set(keys)
    if text.suffix in (".cnr", ".cnn") or names_bins(set(keys)):
        raise text.error(header.line, "it holds bins, not segments; segment it first")
    wanted = {"probes": _COUNTS} | ({"weight": ("weight",)} if is_cns else {})
    if is_own:
        wanted |= {name: (name.replace("_", ""),) for name in _KEPT}
    more = {name: at for name, known in wanted.items() if (at := header.find(*known)) is not None}
    copies = {} if is_own else copy_columns(header)
    value, holds_copies = _value(header, {sample, chrom, start, end, *more.values()}, bool(copies))
    kind = "" if value is None else keys[value]
    named = (read_group_sample(text) or text.stem) if sample is None else sample
    if (kind == "depthratio" or (copies and not is_cns)) and isinstance(named, str):
        named = sample_of_file(named)
    is_absolute = kind == "copyratio" and _ABSOLUTE.issubset(keys)
    is_linear = is_absolute or kind in _LINEAR
    first_base = 0 if is_own or is_cns or (keys[start] == "chromstart" and not copies) else None
    return Layout(
        header,
        named,
        chrom,
        start,
        end,
        value,
        more,
        first_base,
        holds_copies,
        "linear" if is_linear else None,
        is_absolute,
        copies,
    )


def _value(header: Header, taken: set[int | None], has_alleles: bool) -> tuple[int | None, bool]:
    """Its column, and whether that holds copies."""
    is_vague = has_alleles and not _ABSOLUTE.issubset(header.keys)
    mean = header.find(*(key for key in _MEANS if not (is_vague and key in _VAGUE)))
    if mean is not None or has_alleles:
        return mean, False
    if (copies := header.find(*_COPIES)) is not None:
        return copies, True
    others = [column for column, key in enumerate(header.keys) if key and column not in taken]
    if len(others) == 1 and header.text.suffix == ".seg":
        return others[0], False
    message = "no column is known to hold the segments' log2 ratios; name that one seg.mean"
    raise header.text.error(header.line, f"{message}, or segment the file first if it holds probes")
