"""The usual spellings of column names, as keys: lower case, letters and digits only."""

import re

from ..model import tracks

CHROM = (
    *("chrom", "chromosome", "chr", "contig", "seqnames", "seqname", "chromosomename", "chrname"),
    *("chrid", "chromosomeid", "chromo", "chrm", "seqid", "scaffold", "sequence"),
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
)

# A value column's scale, by the end of its name. What comes before that names the sample.
_SEPARATOR = r"[\W_]*"
VALUES = {
    "log2": tracks.TRACKS["log2"].spellings,
    "log10": ("log10", "log10 ratio"),
    None: ("log ratio", "ratio", "copy ratio", "copy number", "value", "signal"),
    "depth": ("depth", "coverage", "reads", "read count", "count", "counts"),
}
SIDES = {name: kind.spellings for name, kind in tracks.SIDES.items()} | {
    "error": ("log ratio error", "log2 error", "error", "stderr", "std error", "standard error"),
}

_ANNOTATION = re.compile(
    r"(probe|probeset|snp|marker|clone|feature|gene|bin|row|spot|reporter|target|exon|bac|bacclone)"
    r"(s|id|ids|name|names|num|number|no|index|symbol|type)?"
    r"|id|name|index|idx|unnamed0|order|rsid|symbol|entrez(gene)?(id)?|description|annotation|notes?"
    r"|comments?|strand|width|length|size|arm|band|cytoband|col|column|block|flags?|qual|quality|use"
    r"|gc(content|percent|pct|fraction|score)?|(pct|percent)gc|map|mappability|bases|blacklist"
    r"|spread|rmask|depth|coverage|se|sd|pvalue|pval|af|maf|pfb|vaf|cnstate|state|calls?|build"
    r"|intensityonly|controltype|.*(ballelefreq(uency)?|allelefreq(uency)?|gtype|genotype|theta)"
    r"|(allele|allelic).*|cumulativeposition|kb|mb|(pos|position)(kb|mb)"
)


def is_annotation(name: str, key: str) -> bool:
    known = key in (*CHROM, *POSITION, *START, *END) or _ANNOTATION.fullmatch(key)
    return bool(known or re.search(r"(^|[\W_])(baf|gt|calls?|pvalue|flag)$", name, re.IGNORECASE))


def ending(spellings: tuple[str, ...]) -> re.Pattern[str]:
    """Matches `spelling`, `sample.spelling` and the like, capturing the sample."""
    either = _any_of(spellings)
    return re.compile(rf"(?:(.+?)[ ._:|-]+)??(?:{either})[\W_]*", re.IGNORECASE | re.DOTALL)


def leading(spellings: tuple[str, ...]) -> re.Pattern[str]:
    """Matches `spelling_sample` and `spelling (sample)`."""
    either = _any_of(spellings)
    return re.compile(rf"(?:{either})(?:[ ._:|-]+(?!\()(.+)| *\((.+)\))", re.IGNORECASE | re.DOTALL)


def _any_of(spellings: tuple[str, ...]) -> str:
    longest_first = sorted(spellings, key=len, reverse=True)
    return "|".join(spelling.replace(" ", _SEPARATOR) for spelling in longest_first)
