"""ATLAS's tasks, methods and keys, and what each is in streamcall."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from streamcall.config.fields import sam_flags

# Each name's task, and the method that the name implies.
TASKS: dict[str, tuple[str, str | None]] = {
    "call": ("call", None),
    "theta": ("theta", None),
    "PMD": ("PMD", None),
    "recal": ("recal", None),
    "estimateErrors": ("estimateErrors", None),
    "estimateTheta": ("theta", None),
    "estimatePMD": ("PMD", None),
    "callMLE": ("call", "MLE"),
    "callBayes": ("call", "Bayesian"),
    "allelePresence": ("call", "allelePresence"),
    "randomBaseCaller": ("call", "randomBase"),
    "majorityBaseCaller": ("call", "majorityBase"),
}


class Method(NamedTuple):
    name: str  # in streamcall
    fields: str
    legacy_file: str
    new_file: str


METHODS = {
    "MLE": Method("mle", "GT,DP,AD,GQ,PL", "MaximumLikelihood", "maximumLikelihood"),
    "Bayesian": Method("bayes", "GT,DP,AD,GQ,GP", "MaximumAPosteriori", "maximumAPosteriori"),
    "allelePresence": Method("allele-presence", "GT,DP", "allelePresence", "allelePresence"),
    "randomBase": Method("random-base", "GT,DP", "randomBase", "randomBase"),
    "majorityBase": Method("majority-base", "GT,DP", "majorityBase", "majorityBase"),
    "gVCF": Method("mle", "", "gVCF", "gVCF"),
}

DEFAULT_FILTERS = {
    "min_mapq": 0,
    "min_baseq": 1,
    "proper_pairs": True,
    "keep_overlaps": True,
    "keep_misaligned": True,
}
DROPPED_FLAGS = sam_flags("UNMAP,SECONDARY,QCFAIL,DUP,SUPPLEMENTARY")

CALL, THETA = ("call",), ("theta",)
MODELLED = (*CALL, *THETA)
ALL = (*MODELLED, "PMD", "recal", "estimateErrors")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError("give a number") from None


def _whole(text: str) -> int:
    """Parse a whole number, which may be written as 1e6."""
    if not _number(text).is_integer():
        raise ValueError("give a whole number")
    return int(text) if text.isdecimal() else int(float(text))


def _positive(text: str) -> int:
    if not 1 <= (value := _whole(text)) <= 1_000_000_000:
        raise ValueError("give a whole number from 1 to 1e9")
    return value


def _window(text: str) -> int:
    if not re.fullmatch(r"[-+\d.eE]+", text):
        raise ValueError("a file of windows is not supported; give a size")
    return _whole(text)


def _ploidy(text: str) -> int:
    if text not in ("1", "2"):
        raise ValueError("only 1 and 2 are supported; use `streamcall --ploidy-file`")
    return int(text)


def _lower_bound(highest: int) -> Callable[[str], int]:
    """The lower end of a range such as ``20,`` or ``(19,93]``, which must leave ``highest`` in."""

    def parse(text: str) -> int:
        if not (match := re.fullmatch(r"([\[(]?)\s*(\d*)\s*,\s*(\d*)\s*([\])]?)", text)):
            raise ValueError("give a range, such as 20, or [20,]")
        opening, low, high, closing = match.groups()
        if high and int(high) - (closing == ")") < highest:
            raise ValueError(f"an upper limit is not supported; give {low or 0}, alone")
        return int(low) + (opening == "(") if low else 0

    return parse


def _one_of(*names: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text not in names:
            raise ValueError(f"this is not supported; choose from {', '.join(names)}")
        return text

    return parse


def _names(text: str) -> list[str]:
    if not (names := list(filter(None, text.split(",")))):
        raise ValueError("give names with commas between them")
    return names


class Key(NamedTuple):
    target: str  # a field of Options, or a setting that the translation takes out again
    parse: Callable[[str], Any] | None = str  # None for a flag
    tasks: tuple[str, ...] = ALL


_RECALIBRATION_MODELS = _one_of(
    "qualFuncPosFunc", "qualFuncPosFuncContext", "qualFuncPosSpecific", "qualFuncPosSpecificContext"
)

KEYS = {
    "bam": Key("bam"),
    "fasta": Key("reference"),
    "out": Key("out"),
    "silent": Key("quiet", None),
    "fixedSeed": Key("seed", _whole),
    "chr": Key("region", _names),
    "regions": Key("targets"),
    "mask": Key("mask"),
    "minQual": Key("min_baseq", _whole),
    "filterBaseQual": Key("min_baseq", _lower_bound(93)),
    "minMQ": Key("min_mapq", _whole),
    "filterMQ": Key("min_mapq", _lower_bound(254)),
    "filterReadLength": Key("min_length", _lower_bound(1 << 31)),
    "readUpToDepth": Key("max_depth", _whole),
    "trim5": Key("trim5", _whole, MODELLED),
    "trim3": Key("trim3", _whole, MODELLED),
    "pmdFile": Key("pmd", str, MODELLED),
    "pmd": Key("pmd", str, MODELLED),
    "pmdCT": Key("c_to_t", str, MODELLED),
    "pmdGA": Key("g_to_a", str, MODELLED),
    "recal": Key("recal", str, MODELLED),
    "RGInfo": Key("read_group_info", str, MODELLED),
    "window": Key("window", _window, MODELLED),
    "equalBaseFreq": Key("equal_base_freq", None, MODELLED),
    "haploid": Key("haploid", _names, MODELLED),
    "ploidy": Key("ploidy", _ploidy, MODELLED),
    "method": Key("method", _one_of(*METHODS), CALL),
    "prior": Key("prior", _one_of("theta", "unif"), CALL),
    "fixedTheta": Key("theta", _number, CALL),
    "defaultTheta": Key("default_theta", _number, CALL),
    "alleles": Key("alleles", str, CALL),
    "infoFields": Key("info_fields", _names, CALL),
    "formatFields": Key("format_fields", _names, CALL),
    "printAll": Key("all_sites", None, CALL),
    "noAltIfHomoRef": Key("no_alt_if_hom_ref", None, CALL),
    "noTriallelic": Key("no_triallelic", None, CALL),
    "sampleName": Key("sample", str, CALL),
    "indName": Key("sample", str, CALL),
    "thetaGenomeWide": Key("genome_wide", None, THETA),
    "genomeWide": Key("genome_wide", None, THETA),
    "minSitesWithData": Key("min_sites", _whole, THETA),
    "length": Key("damage_positions", _positive, ("PMD",)),
    "onlyEmpiric": Key("only_empiric", None, ("PMD",)),
    "model": Key("recalibration_model", _RECALIBRATION_MODELS, ("recal",)),
}


class ReadChoice(NamedTuple):
    """What a flag does to the choice of reads, in SAM flags."""

    keeps: int = 0
    drops: int = 0
    requires: int = 0
    keeps_improper: bool = False


READ_CHOICES = {
    "keepDuplicates": ReadChoice(sam_flags("DUP")),
    "keepFailedQC": ReadChoice(sam_flags("QCFAIL")),
    "keepSecondary": ReadChoice(sam_flags("SECONDARY")),
    "keepSecondaryReads": ReadChoice(sam_flags("SECONDARY")),
    "keepSupplementary": ReadChoice(sam_flags("SUPPLEMENTARY")),
    "keepSupplementaryReads": ReadChoice(sam_flags("SUPPLEMENTARY")),
    "keepImproperPairs": ReadChoice(keeps_improper=True),
    "keepAllReads": ReadChoice(DROPPED_FLAGS & ~sam_flags("UNMAP"), keeps_improper=True),
    "keepOnlyFwd": ReadChoice(drops=sam_flags("REVERSE")),
    "keepOnlyRev": ReadChoice(requires=sam_flags("REVERSE")),
    "keepOnlyFirst": ReadChoice(drops=sam_flags("READ2")),
    "keepOnlySecond": ReadChoice(requires=sam_flags("READ2")),
}


def _each(groups: dict[str, str]) -> dict[str, str]:
    return {key: text for keys, text in groups.items() for key in keys.split()}


# Keys that would change the result, and the remedy.
REFUSED = _each(
    {
        "minDepth maxDepth filterDepth": "filter calls by DP, or cap the depth with readUpToDepth",
        "downsample": "cap the depth with `streamcall --max-depth`",
        "minPMDS maxPMDS filterPMDS": "use `streamcall --min-pmds` or `--max-pmds`",
        "limitChr skipWindows limitWindows": "give chr or regions, or use `streamcall --region`",
        "maxMissing maxRefN ignoreContexts filterCpG": "list the sites to leave out in mask",
        "readGroup": "pick read groups with `samtools view -r`",
        "blacklist": "remove those reads with `samtools view`",
        "maxMQ filterSoftClips filterReadsLongerThanFragment filterMappingLength": (
            "filter reads with `samtools view -e`"
        ),
        "minFragmentLength maxFragmentLength filterFragmentLength": (
            "use `streamcall --min-length`, or `samtools view -e`"
        ),
        "poolReadGroups poolRecal poolPMD": "leave it out: small read groups lean on the pool",
        "recalModel noPi noRho noPsi noEpsilon": "leave it out: the whole model is always learnt",
        "bootstraps": "leave it out: the table has a confidence interval",
        "maxQual noCallsViolatingBest": "leave it out",
    }
)
# The values at which some of those filter nothing.
NO_FILTER: dict[str, Callable[[float], bool]] = {
    "maxQual": lambda value: value >= 93,
    "maxMQ": lambda value: value >= 254,
    "minDepth": lambda value: value <= 1,
    "maxMissing": lambda value: value >= 1,
    "maxRefN": lambda value: value >= 1,
    "skipWindows": lambda value: value == 0,
    "limitWindows": lambda value: value >= 1e9,
}

# Keys that can be ignored, and why.
HARMLESS = _each(
    {
        "iterations iterationsThetaOnly NRiterations numNRIterations maxEps maxF eps minDeltaLL "
        "initTheta initThetaNumSearchIterations minData estimateBaseFrequencies": (
            "streamcall fits its models in its own way"
        ),
        "verbose logFile": "messages go to stderr",
        "vcf": "calls are always written as VCF",
        "useTmpFile": "sites are not kept in memory",
        "oldPMDFormat": "both layouts are recognised",
        "keepUnmappedReads": "unmapped reads cover no site",
        "keepReadsLongerThanFragment maxReadLength": "long reads are always kept",
        "allowRefN": "sites where the reference is N are always allowed",
    }
)


def is_flag(key: str) -> bool:
    return key in READ_CHOICES or (key in KEYS and KEYS[key].parse is None)
