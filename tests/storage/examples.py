"""A file of each text format. Each has -1, nothing and 1 at bases 101, 201 and 301 of chr1."""

# Its content, then the format's name in the summary, the sample's name, and the last probe's end.
EXAMPLES = {
    "agilent.txt": (
        "TYPE\ttext\nFEPARAMS\tProtocol_Name\nDATA\tCGH\n*\nTYPE\tinteger\ttext\tfloat\tfloat\tfloat\tfloat\n"
        "FEATURES\tControlType\tSystematicName\tLogRatio\tLogRatioError\tgProcessedSignal\trProcessedSignal\n"
        "DATA\t0\tchr1:000301-000360\t3.0103e-001\t0.1\t70\t140\nDATA\t1\tchr1:5-9\t0\t1\t9\t9\n"
        "DATA\t0\tchr1:160-101\t-0.30103\t0.1\t80\t40\nDATA\t0\tunmapped\t0\t1\t9\t9\n"
        "DATA\t0\tchr1:201-260\t\t0.1\t9\t9\n",
        "Agilent", "agilent", 360,
    ),
    "report.txt": (
        "[Header]\nGSGT Version\t2.0\n[Data]\nSNP Name\tSample ID\tChr\tPosition\tX\tLog R Ratio\n"
        "a\t007\tchr1\t101\t1\t-1\nb\t007\tchr1\t201\t1\tNaN\nc\t007\tchr1\t301\t1\t1\nd\t007\t0\t0\t1\t1\n",
        "FinalReport", "007", None,
    ),
    "penn.txt": (
        "Name\tChr\tPosition\t1.10.GType\t1.10.B Allele Freq\t1.10.Log R Ratio\n"
        "a\tchr1\t101\tAA\t0\t-1\nb\tchr1\t201\tNC\t0\tNaN\nc\tchr1\t301\tBB\t1\t1\n",
        "PennCNV", "1.10", None,
    ),
    "chas.txt": (
        "#%chip=x\nProbeSetName\tChromosome\tPosition\tLog2Ratio (t.CYCHP)\t"
        "WeightedLog2Ratio (t.CYCHP)\n"
        "a\tchr1\t101\t-1\t0\nb\tchr1\t201\t\t0\nc\tchr1\t301\t1\t0\n",
        "Affymetrix", "t.CYCHP", None,
    ),
    "calls.vcf": (
        "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\tT\n"
        "chr1\t101\t.\tA\tC\t.\t.\t.\tGT:LRR\t0/1:-1\nchr1\t201\t.\tA\tC\t.\t.\t.\tGT:LRR\t./.\n"
        "chr1\t301\t.\tA\tC\t.\t.\t.\tGT:BAF:LRR\t0/1:0.5:1\n",
        "VCF", "T", None,
    ),
    "gatk.tsv": (
        "@HD\tVN:1.6\n@RG\tID:GATKCopyNumber\tSM:T 1\nCONTIG\tSTART\tEND\tLINEAR_COPY_RATIO\n"
        "chr1\t101\t200\t1\nchr1\t201\t300\t-0.1\nchr1\t301\t400\t4\n",
        "GATK", "T 1", 400,
    ),
    "qdnaseq.txt": (
        "feature\tchromosome\tstart\tend\tT\n"
        "1:101-200\tchr1\t101\t200\t-1\n1:201-300\tchr1\t201\t300\t\n1:301-400\tchr1\t301\t4e+02\t1\n",
        "QDNAseq", "T", 400,
    ),
    "qdnaseq.igv": (
        "#type=COPY_NUMBER\n#track coords=1\nchromosome\tstart\tend\tfeature\tT\n"
        "chr1\t101\t200\ta\t-1\nchr1\t201\t300\tb\tNA\nchr1\t301\t400\tc\t1\n",
        ".igv", "T", 400,
    ),
    "qdnaseq.bed": (
        'track name="T" description="copynumber"\n'
        "chr1\t100\t200\ta\t-1\t+\nchr1\t200\t300\tb\t\t+\nchr1\t300\t400\tc\t1\t+\n",
        "QDNAseq BED", "T", 400,
    ),
    "freec.txt": (
        "Chromosome\tStart\tRatio\tMedianRatio\tCopyNumber\n"
        "chr1\t101\t0.5\t1\t2\nchr1\t201\t-1\t1\t2\nchr1\t301\t2\t1\t2\n",
        "FREEC", "freec", 400,
    ),
    "igv.cn": (
        "SNP\tChromosome\tPhysicalPosition\tT\tT Call\n"
        "a\tchr1\t101\t-1\tAA\nb\tchr1\t201\tNA\tAB\nc\tchr1\t301\t1\tBB\n",
        "IGV .cn", "T", None,
    ),
    "track.bedgraph": (
        "track type=bedGraph\nchr1 100 200 -1\nchr1 200 300 nan\nchr1  300 400 1\n",
        "bedGraph", "track", 400,
    ),
    "mosdepth.bed": (
        "chr1\t100\t200\t15.00\nchr1\t200\t300\t0.00\nchr1\t300\t400\t60.00\n",
        "mosdepth", "mosdepth", 400,
    ),
    "counts.wig": (
        "fixedStep chrom=chr1 start=101 step=100 span=100\n15\n0\nvariableStep chrom=chr1 "
        "span=50\n301 60\n",
        "WIG", "counts", 350,
    ),
    "long.csv": (
        '"","ID","seqnames","maploc","gc","value"\n'
        '"1","T","chr1",101,0.4,-1\n"2","T","chr1",201,0.5,NA\n"3","T","chr1",301,0.6,1\n',
        "long table", "T", None,
    ),
}  # fmt: skip
