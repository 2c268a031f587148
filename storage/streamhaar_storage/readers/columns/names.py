"""The usual spellings of column names, and what a name says about its column.

`CHROM`, `POSITION`, `START`, `END`, `SAMPLE` and `PROBE` list whole names in order of preference,
as keys: in lower case, with letters and digits only. The name of a value column is freer, since it
may combine a sample, a quantity and a qualifier, as "tumour1_smoothed_log2" does. `interpret_name`
takes such a name apart.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

from streamhaar_storage.errors import format_names
from streamhaar_storage.model import tracks
from streamhaar_storage.readers.text.header import Header, column_key

# Only this many characters of a name are examined, since the patterns are slow on long names.
MAX_NAME_LENGTH = 1000

CHROM = (
    *("chrom", "chromosome", "chr", "contig", "seqnames", "seqname", "chromosomename", "chrname"),
    *("chrid", "chromosomeid", "chromo", "chrm", "seqid", "scaffold", "sequence"),
    *("chrs", "chroms", "chromosomes", "space"),
)
POSITION = (
    *("position", "pos", "physicalposition", "chromosomalposition", "chromosomeposition", "maploc"),
    *("mapinfo", "posbase", "positionbp", "posbp", "bp", "basepair", "chrpos", "chrposition"),
    *("genomicposition", "coordinate", "coord", "location", "loc", "midpoint", "mid"),
)
START = (
    *("start", "chromstart", "startpos", "startposition", "chrstart", "startbp", "bpstart"),
    *("posstart", "binstart", "probestart", "begin", "from"),
)
END = (
    *("end", "chromend", "endpos", "endposition", "chrend", "endbp", "bpend", "posend", "binend"),
    *("probeend", "stop", "stoppos", "stopposition", "chrstop", "to"),
)
SAMPLE = (
    *("sample", "sampleid", "samplename", "array", "arrayid", "patient", "patientid", "cellline"),
)
PROBE = (
    *("snpname", "name", "probe", "probeid", "probename", "probesetname", "probesetid", "probeset"),
    *("snp", "snpid", "rsid", "marker", "markername", "markerid", "ilmnid", "clone", "id"),
    *("idref", "reporterref", "reporteridentifier", "compositeelementref"),
)

# The spellings of each kind of value column. A space stands for any punctuation, or for none.
VALUE_KINDS = {
    "log2": tracks.TRACKS["log2"].spellings,
    "log10": ("log10", "log10 ratio"),
    "log ratio": ("log ratio", "log ratios", "log fc", "log copy ratio", "cnlr", "log rr"),
    "linear": ("depth ratio", "coverage ratio", "linear ratio", "linear copy ratio"),
    "ratio": ("ratio", "ratios", "copy ratio", "fold change"),
    "copies": ("copy number", "copy", "copies", "cn"),
    "value": ("value", "values", "signal", "data value", "score"),
    "depth": (
        "depth",
        "coverage",
        "reads",
        "read count",
        "read counts",
        "read depth",
        "count",
        "counts",
    ),
}
_LOG_KINDS = ("log2", "log10", "log ratio")
# The spellings of the columns that say how reliable each value is, by the track that they fill.
QUALITY_TRACKS = {name: kind.spellings for name, kind in tracks.AUXILIARY_TRACKS.items()} | {
    "error": ("log ratio error", "log2 error", "error", "stderr", "std error", "standard error"),
}


def _word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# The sets below hold single words of a name.
# Qualifiers say how a quantity was worked out, and name no sample.
_QUALIFIER_WORDS = _word_set(
    "raw adjusted adj corrected uncorrected cor corr normalized normalised norm denoised "
    "standardized standardised smooth smoothed weighted centered centred scaled seg segment "
    "segmented fitted predicted expected observed mean median avg average final filtered "
    "total good mapped unique log log2 log10 tn "
)
_RATIO_WORDS = _word_set("ratio ratios tnratio logratio log2ratio logr lrr fc copy")
_DEPTH_WORDS = _word_set("depth coverage cov read reads count counts readcount dp rd")
# Quantities that are never negative.
_UNSIGNED_WORDS = _DEPTH_WORDS | _word_set(
    "gc gccontent map mappability mapq num number pairs fragments positions probes markers "
    "snps bases length size width flag flags filter mask masked blacklist blacklisted valid "
    "ideal outlier status state call calls event loh qual quality percent pct fraction frac "
    "freq frequency baf vaf maf af bf pvalue pval qvalue qval padj fdr prob probability sd "
    "std stdev stddev se sem sigma var variance mad iqr err error weight confidence index idx "
    "rank ploidy purity cellularity entropy "
)
# Statistics that may be negative, and so could be mistaken for log ratios.
_STATISTIC_WORDS = _word_set(
    "zscore zscores zval zvalue zstat tstat tscore tvalue stat statistic residual residuals "
    "bias correction lower upper loglik likelihood llr lod "
)
_QUANTITY_WORDS = (
    _RATIO_WORDS
    | _UNSIGNED_WORDS
    | _STATISTIC_WORDS
    | _word_set("n z score value content of per bin improper")
)
# A name that has only these words names no sample.
_KNOWN_WORDS = _QUANTITY_WORDS | _QUALIFIER_WORDS

# The keys of columns that describe a probe, and hold no copy-number signal.
_ANNOTATION_KEY = re.compile(
    r"(probe|probeset|snp|marker|clone|feature|gene|bin|row|spot|reporter|target|exon|bac|bacclone)"
    r"(s|id|ids|name|names|num|number|no|index|symbol|type)?"
    r"|id|name|index|idx|unnamed0|order|rsid|symbol|entrez(gene)?(id)?|description|annotation|notes?"
    r"|comments?|strand|width|length|size|arm|band|cytoband|col|column|block|flags?|qual|quality|use"
    r"|gc(content|percent|pct|fraction|score)?|(pct|percent)gc|map|mappability|bases|blacklist"
    r"|repeats|stratum|segmentalduplicationcontent"
    r"|spread|rmask|depth|coverage|se|sd|pvalue|pval|af|maf|pfb|vaf|cnstate|state|calls?|build"
    r"|intensityonly|controltype|.*(ballelefreq(uency)?|allelefreq(uency)?|gtype|genotype|theta)"
    r"|(allele|allelic).*|(n|num)(reads|probes|snps|bins|markers|bases|sites|het)"
    r"|cumulativeposition|kb|mb|(pos|position)(kb|mb)"
)
# Pairs of words that count as one, such as "p value" and the "gc" of "gc corrected".
_COMPOUND_WORD = re.compile(
    r"\b([pqtz]) (val|value|score|stat|adj)\b|\bgc (?=corrected|normali|adjusted)"
)
_CAMEL_CASE_BOUNDARY = re.compile(r"(?<=[a-z0-9])(?=[A-Z][a-z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{3})")


class NameMeaning(NamedTuple):
    """What a column's name says about its contents.

    Attributes:
        kind: A key of `VALUE_KINDS`; or "sample" if the name mentions no quantity; or "other" if
            the column holds no copy-number signal.
        sample: The sample that the name mentions, or "".
        is_qualified: Whether the name has a qualifier, such as "smoothed" or "raw".
    """

    kind: str
    sample: str = ""
    is_qualified: bool = False

    @property
    def scale(self) -> str | None:
        """The scale of the values, if the name states it."""
        return self.kind if self.kind in ("log2", "log10", "linear", "depth") else None


def find_column(header: Header, requested: str | None, keys: Iterable[str] = ()) -> int | None:
    """Return the column that the user asked for, or else the first with one of `keys`, or None.

    `requested` is a column's name, or its number counted from 1. The result counts from 0.

    Raises:
        InputError: If the table lacks the column that was asked for.
    """
    if requested is None:
        return header.find(*keys)
    if requested in header.names:
        return header.names.index(requested)
    column = header.find(column_key(requested))
    if column is not None:
        return column
    if re.fullmatch("[0-9]{1,6}", requested) and 0 < int(requested) <= len(header.names):
        return int(requested) - 1
    message = f"there is no column {requested!r}; choose from {format_names(header.names, 12)}"
    raise header.text.error(header.line, message)


def is_annotation(name: str, key: str) -> bool:
    """Return whether a column's name, or its key, is known to hold no copy-number signal."""
    if key in (*CHROM, *POSITION, *START, *END) or _ANNOTATION_KEY.fullmatch(key):
        return True
    return bool(re.search(r"(^|[\W_])(baf|gt|calls?|pvalue|flag)$", name, re.IGNORECASE))


def suffix_pattern(spellings: tuple[str, ...]) -> re.Pattern[str]:
    """Return a pattern for names such as `spelling` and `sample.spelling`, capturing the sample."""
    quantity = _any_spelling(spellings)
    pattern = rf"(?:(.+?)(?<![ ._:|-])[ ._:|-]++)??(?:{quantity})[\W_]*"
    return re.compile(pattern, re.IGNORECASE | re.DOTALL)


def prefix_pattern(spellings: tuple[str, ...]) -> re.Pattern[str]:
    """Return a pattern for `spelling_sample` and `spelling (sample)`, capturing the sample."""
    quantity = _any_spelling(spellings)
    pattern = rf"(?:{quantity})(?:[ ._:|-]+(?!\()(.+)| *\((.+)\))"
    return re.compile(pattern, re.IGNORECASE | re.DOTALL)


def captured_sample(match: re.Match[str]) -> str:
    """Return the text that a match of `suffix_pattern` or `prefix_pattern` captured, or ""."""
    return next(filter(None, match.groups()), "")


def _any_spelling(spellings: tuple[str, ...]) -> str:
    longest_first = sorted(spellings, key=len, reverse=True)
    return "|".join(spelling.replace(" ", r"[\W_]*") for spelling in longest_first)


# Each kind of value with a pattern for its names, in the order in which they are tried. Logarithms
# come first, since "log2 ratio" also ends in "ratio". Only they may come before the sample's name.
_KIND_PATTERNS = [
    *((kind, suffix_pattern(VALUE_KINDS[kind])) for kind in _LOG_KINDS),
    *((kind, prefix_pattern(VALUE_KINDS[kind])) for kind in _LOG_KINDS),
    *((kind, suffix_pattern(VALUE_KINDS[kind])) for kind in VALUE_KINDS if kind not in _LOG_KINDS),
]


def interpret_name(name: str, key: str, is_signed: bool) -> NameMeaning:
    """Return the quantity and the sample that a column's name mentions.

    Args:
        name: The name as it is written.
        key: The name's `column_key`.
        is_signed: Whether the column has negative fractions, as no count or proportion does.
    """
    name = name[:MAX_NAME_LENGTH]
    is_not_signal = is_annotation(name, key) or _names_other_quantity(name, is_signed)
    for kind, pattern in _KIND_PATTERNS:
        match = pattern.fullmatch(name)
        if not match and kind == "depth":
            # Depths are also written in camel case, as in "tumourDepth".
            match = pattern.fullmatch(re.sub("(?<=[a-z])(?=[A-Z])", "_", name))
        if not match:
            continue
        rest = captured_sample(match)
        words = set(_split_words(rest))
        is_qualified = bool(words & _QUALIFIER_WORDS)
        if kind in ("ratio", "linear") and words <= _KNOWN_WORDS:
            # "Read ratio" is a copy ratio, but "GC ratio" is not.
            other_quantities = words - _QUALIFIER_WORDS - _DEPTH_WORDS - _RATIO_WORDS
            return NameMeaning("other" if other_quantities else kind, "", is_qualified)
        if _names_other_quantity(rest, is_signed) or (kind == "value" and is_not_signal):
            break
        if words <= _QUALIFIER_WORDS | _RATIO_WORDS:
            return NameMeaning(kind, "", is_qualified=bool(words))
        return NameMeaning(kind, rest, is_qualified)

    words = set(_split_words(name))
    if is_not_signal:
        return NameMeaning("other", "" if words <= _KNOWN_WORDS else name)
    if words and words <= _QUALIFIER_WORDS | _RATIO_WORDS:
        kind = "ratio" if words & _RATIO_WORDS else "value"
        return NameMeaning(kind, "", is_qualified=True)
    return NameMeaning("sample", name, is_qualified=bool(words & _QUALIFIER_WORDS))


def unqualified_words(sample: str) -> tuple[str, ...]:
    """Return the words of a sample's name without qualifiers: ("t1",) for "T1_smoothed"."""
    return tuple(word for word in _split_words(sample) if word not in _QUALIFIER_WORDS)


def _split_words(name: str) -> list[str]:
    """Split a name into lower-case words, at punctuation and at changes of case.

    Digits stay with their letters, so that a sample called GC1 is not taken for GC content.
    """
    name = _CAMEL_CASE_BOUNDARY.sub(" ", name)
    spaced = " ".join(re.findall(r"[^\W_]+", name.lower()))
    joined = _COMPOUND_WORD.sub(lambda match: "".join(filter(None, match.groups())), spaced)
    return joined.split()


def _names_other_quantity(name: str, is_signed: bool) -> bool:
    """Return whether a name mentions a statistic, a count or a proportion, and is not a sample."""
    words = _split_words(name)
    if len(words) == 2 and len(words[0]) <= 3 and words[1].isdigit():
        return False  # This is a sample's code, such as GC-12.
    if is_signed and name.isupper() and len(name) <= 3 and name != "GC":
        return False  # These are initials, such as those of the cell line RD.
    if _STATISTIC_WORDS.intersection(words):
        return True
    if not _UNSIGNED_WORDS.intersection(words):
        return False
    return set(words) <= _KNOWN_WORDS or not is_signed
