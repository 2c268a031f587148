"""The usual spellings of column names, as keys: lower case, letters and digits only."""

import re

from streamhaar_storage.model import tracks

LONGEST = 1000  # characters of a name that are read, since patterns take time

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

# A value column's kind, by the end of its name. What comes before that names the sample.
_SEPARATOR = r"[\W_]*"
VALUES = {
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
SIDES = {name: kind.spellings for name, kind in tracks.SIDES.items()} | {
    "error": ("log ratio error", "log2 error", "error", "stderr", "std error", "standard error"),
}


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Single words of a name. Qualifiers say how a quantity was worked out, and name no sample.
QUALIFIERS = _words(
    "raw adjusted adj corrected uncorrected cor corr normalized normalised norm denoised "
    "standardized standardised smooth smoothed weighted centered centred scaled seg segment "
    "segmented fitted predicted expected observed mean median avg average final filtered "
    "total good mapped unique log log2 log10 tn "
)
RATIOS = _words("ratio ratios tnratio logratio log2ratio logr lrr fc copy")
DEPTHS = _words("depth coverage cov read reads count counts readcount dp rd")
UNSIGNED = DEPTHS | _words(
    "gc gccontent map mappability mapq num number pairs fragments positions probes markers "
    "snps bases length size width flag flags filter mask masked blacklist blacklisted valid "
    "ideal outlier status state call calls event loh qual quality percent pct fraction frac "
    "freq frequency baf vaf maf af bf pvalue pval qvalue qval padj fdr prob probability sd "
    "std stdev stddev se sem sigma var variance mad iqr err error weight confidence index idx "
    "rank ploidy purity cellularity entropy "
)
STATISTICS = _words(
    "zscore zscores zval zvalue zstat tstat tscore tvalue stat statistic residual residuals "
    "bias correction lower upper loglik likelihood llr lod "
)
QUANTITIES = RATIOS | UNSIGNED | STATISTICS | _words("n z score value content of per bin improper")

_ANNOTATION = re.compile(
    r"(probe|probeset|snp|marker|clone|feature|gene|bin|row|spot|reporter|target|exon|bac|bacclone)"
    r"(s|id|ids|name|names|num|number|no|index|symbol|type)?"
    r"|id|name|index|idx|unnamed0|order|rsid|symbol|entrez(gene)?(id)?|description|annotation|notes?"
    r"|comments?|strand|width|length|size|arm|band|cytoband|col|column|block|flags?|qual|quality|use"
    r"|gc(content|percent|pct|fraction|score)?|(pct|percent)gc|map|mappability|bases|blacklist"
    r"|repeats|stratum|segmentalduplicationcontent"
    r"|spread|rmask|depth|coverage|se|sd|pvalue|pval|af|maf|pfb|vaf|cnstate|state|calls?|build"
    r"|intensityonly|controltype|.*(ballelefreq(uency)?|allelefreq(uency)?|gtype|genotype|theta)"
    r"|(allele|allelic).*|(n|num)(reads|probes|snps|bins|markers|bases|sites|het)|cumulativeposition|kb|mb|(pos|position)(kb|mb)"
)


def is_annotation(name: str, key: str) -> bool:
    known = key in (*CHROM, *POSITION, *START, *END) or _ANNOTATION.fullmatch(key)
    return bool(known or re.search(r"(^|[\W_])(baf|gt|calls?|pvalue|flag)$", name, re.IGNORECASE))


def ending(spellings: tuple[str, ...]) -> re.Pattern[str]:
    """Matches `spelling`, `sample.spelling` and the like, capturing the sample."""
    either = _any_of(spellings)
    return re.compile(
        rf"(?:(.+?)(?<![ ._:|-])[ ._:|-]++)??(?:{either})[\W_]*", re.IGNORECASE | re.DOTALL
    )


def leading(spellings: tuple[str, ...]) -> re.Pattern[str]:
    """Matches `spelling_sample` and `spelling (sample)`."""
    either = _any_of(spellings)
    return re.compile(rf"(?:{either})(?:[ ._:|-]+(?!\()(.+)| *\((.+)\))", re.IGNORECASE | re.DOTALL)


def _any_of(spellings: tuple[str, ...]) -> str:
    longest_first = sorted(spellings, key=len, reverse=True)
    return "|".join(spelling.replace(" ", _SEPARATOR) for spelling in longest_first)
