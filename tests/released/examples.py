"""Options as programs written against a release give them. Add to these; never change one."""

LEARN = {
    "reference": "reference.fa",
    "region": "chr1:1-1450",
    "targets": "targets.bed",
    "mask": "mask.bed",
    "sample": "someone",
    "min_mapq": 25,
    "min_baseq": 14,
    "min_length": 25,
    "max_depth": 200,
    "trim5": 1,
    "trim3": 1,
    "exclude_flags": "UNMAP,SECONDARY",
    "require_flags": 0,
    "keep_duplicates": True,
    "proper_pairs": True,
    "keep_overlaps": True,
    "keep_misaligned": True,
    "default_baseq": 30,
    "min_pmds": -100.0,
    "max_pmds": 100.0,
    "seed": 7,
    "threads": 2,
}
LEARN_MORE = [
    {"alleles": "sites.tsv", "bias_correction": False, "contamination": 0.1, "ploidy": "GRCh37"},
    {"bias_correction": True, "no_site_filters": True, "chromosomes": "X=chr1", "haploid": "chr1"},
    {"ploidy_file": "ploidy.txt", "sex": "M"},
    {"samples": "sheet.csv", "remove_duplicates": True},
]
MODELS = {"pmd": "Exponential[0.3,0.3,0.01]", "recal": "qualFuncPosFunc[1,0;0,0;0]"}
THETA = [
    LEARN | {"profile": "profile.json", "window": "1k", "equal_base_freq": True, "ploidy": 2},
    MODELS | {"equal_rates": True, "ploidy_file": "ploidy.txt", "sex": "M"},
    {"profile": "none", "haploid": "chr1", "stats": "s.json", "multiqc": "s_mqc.json"},
    {"bias_correction": True, "contamination": 0.1, "frequencies": "frequencies.vcf"},
    {"bias_correction": False, "no_site_filters": True, "chromosomes": "X=chr1"},
    {"qc_output": "qc.tsv", "multiqc_tables": "tables"},
    {"samples": "sheet.csv", "remove_duplicates": True, "library_qc": "libraries.tsv"},
]
QC = [
    *({key: one[key] for key in one if key != "qc_output"} for one in THETA),
    {"alleles": "sites.tsv"},
]
WITH_MATPLOTLIB = {"report": "report.html"}
CALL = [
    *THETA,
    {"prior": "theta", "theta": 0.01, "all_sites": True, "no_alt_if_hom_ref": True},
    {"prior": "reference", "default_theta": 0.01, "no_triallelic": True, "no_transitions": True},
    {"prior": "flat", "info_fields": "DP,AC,AN,AF", "format_fields": "GT,DP,AD,GQ,PL,GL,GP,AP"},
    {"method": "bayes", "gvcf": True, "indels": True, "theta_output": "theta.tsv"},
    {"method": "mle", "format_fields": "GT,AB,AI", "beagle": "b.gz", "indels": False},
    {"method": "random-base", "alleles": "sites.tsv", "double_haploid": True, "plink": "p"},
    {"method": "majority-base", "eigenstrat": "e", "population": "Somewhere"},
    {"method": "allele-presence", "profile": "double-stranded"},
    {"method": "multiallelic", "ratio_threshold": 10.0, "profile": "single-stranded"},
    {"method": "maq", "het_prior": 0.01, "profile": "half-udg"},
    {"method": "maq-independent", "profile": "full-udg"},
    {"method": "k-allele", "allele_reads": 2, "profile": "auto"},
    {"method": "gatk", "ploidy": 4},
    {"consensus": "c.fa", "consensus_depth": 1, "consensus_quality": 20, "consensus_iupac": True},
    {"consensus": "c.fa", "indels": True, "consensus_indels": True},
    {"reference": "circle.fa", "consensus": "c.fa", "consensus_circle": "chr1=1400"},
    {"roh": "roh.tsv", "saf": "s", "sfs": "s.sfs", "ancestral": "reference.fa", "psmcfa": "p.fa"},
    {"min_gp": 0.9, "min_gq": 10, "min_depth": 2},
    {"haplotypes": "frequencies.vcf", "genetic_map": "chr1.map"},
]
OF_SEVERAL_SAMPLES = {"method": "seqem", "hardy_weinberg": True}
OF_PAIRS = {"alleles": "sites.tsv", "kinship": "kinship.tsv", "kinship_baseline": 0.25}
OF_PAIRS |= {"genotypes": "set"}
SIMULATE = (
    "--length 2k --contigs 2 --gc 0.5 --depth 3 --divergence 0.001 --ts-tv 2 --indel-rate 0.001 "
    "--ploidy 2 --read-length 50 --length-sd 5 --paired --fragment-length 80 --damage 0.2 "
    "--damage-decay 0.4 --damage-background 0.01 --library single-stranded --min-quality 10 "
    "--max-quality 30 --quality-scale 0.9 --read-groups 2 --samples 2 --seed 3"
)
SIMULATE_MORE = [
    "--length 3k --contigs 3 --karyotype XY --contamination 0.1 --binned-qualities --udg half "
    "--methylation 0.5 --damage-model overhangs --length-sd 10 --min-length 30",
    "--length 20k --fastq --hidden-copies 0.1 --copy-divergence 0.01 --copy-length 500 "
    "--foreign-depth 0.5",
    "--reference reference.fa --region chr1:1-1000 --haplotypes frequencies.vcf --sample one",
    "--length 3k --panel-people 4",
]
COMPILE = "--cpu generic"
WORKFLOW = "--executor dryrun --jobs 2 --shard-size 1k --work-folder work"
ATLAS_TASKS = (
    "call theta PMD recal estimateErrors estimateTheta estimatePMD callMLE callBayes "
    "allelePresence randomBaseCaller majorityBaseCaller"
)
ATLAS_KEYS = (
    "out=x silent fixedSeed=1 chr=x regions=x mask=x minQual=1 filterBaseQual=1, minMQ=1 "
    "filterMQ=1, filterReadLength=1, readUpToDepth=1 trim5=1 trim3=1 pmdFile=x pmd=none pmdCT=none "
    "pmdGA=none recal=x RGInfo=x window=1000 equalBaseFreq haploid=x ploidy=1 prior=unif "
    "fixedTheta=0.1 defaultTheta=0.1 alleles=x infoFields=DP formatFields=GT printAll "
    "noAltIfHomoRef noTriallelic sampleName=x indName=x thetaGenomeWide genomeWide "
    "minSitesWithData=1 length=1 onlyEmpiric model=qualFuncPosFunc keepDuplicates keepFailedQC "
    "keepSecondary keepSecondaryReads keepSupplementary keepSupplementaryReads keepImproperPairs "
    "keepAllReads keepOnlyFwd keepOnlyRev keepOnlyFirst keepOnlySecond method=MLE method=Bayesian "
    "method=allelePresence method=randomBase method=majorityBase method=gVCF"
)


def as_arguments(options):
    arguments = []
    for name, value in options.items():
        flag = f"--{'no-' * (value is False)}{name.replace('_', '-')}"
        arguments += [flag] if isinstance(value, bool) else [flag, str(value)]
    return arguments
