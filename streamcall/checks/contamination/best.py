"""Every method's estimate, and the verdict of those that are of the nuclear genome."""

from typing import NamedTuple

from streamcall.checks.contamination.estimate import (
    Estimate,
    likeliest,
    profile_of_blocks,
    unknown,
    with_misfit,
)
from streamcall.checks.contamination.from_homozygotes import from_homozygotes
from streamcall.checks.contamination.from_known_snps import from_autosomes, from_x, of_whole_genome
from streamcall.checks.contamination.verdict import AUTOSOMES, DAMAGE, Verdict, X, verdict_of
from streamcall.checks.sex import Sex
from streamcall.genome.stretches import AUTOSOME
from streamcall.summaries.collection import Summaries
from streamcall.summaries.coverage import Coverage
from streamcall.summaries.known_snps import KnownSnps
from streamcall.summaries.mitochondrion import LEAST_READS, NOISE, Mitochondrion

MITOCHONDRION = "mt"
METHODS = X, AUTOSOMES, DAMAGE, MITOCHONDRION
_NOT_ASKED = unknown("it was not asked for")

_FEWEST_SITES, _LEAST_DEPTH = 5000, 5
_MISFIT, _RELATIVE_MISFIT = 0.001, 0.1  # mapping and filters cost two people's reads unequally


class Contamination(NamedTuple):
    """The verdict on a sample's nuclear contamination, and each method's own estimate."""

    verdict: Verdict
    by_method: dict[str, Estimate]


def contamination_of(
    summaries: Summaries, by_damage: Estimate, sample_index: int, sex: Sex | None, given_sex: str
) -> Contamination:
    """Estimate a sample's contamination by each method whose summaries the run has."""
    found = dict.fromkeys(METHODS, _NOT_ASKED)
    found[DAMAGE] = by_damage
    snps = summaries[KnownSnps]
    if sex:
        found[X] = from_x(snps, sample_index, sex, given_sex)
    if snps.setup.options.frequencies is not None:
        found[AUTOSOMES] = from_autosomes(snps, sample_index)
    if not found[AUTOSOMES].is_known:
        blind = from_homozygotes(summaries, sample_index)
        if blind.is_known or found[AUTOSOMES] is _NOT_ASKED:
            found[AUTOSOMES] = blind
    if _is_polyploid(summaries, sample_index):
        found[AUTOSOMES] = unknown("with a ploidy above 2, a sample's own alleles mimic it")
    if Mitochondrion in summaries:
        found[MITOCHONDRION] = from_mitochondrion(summaries[Mitochondrion], sample_index)

    nuclear = {name: found[name] for name in (X, AUTOSOMES, DAMAGE)}
    if sex:
        nuclear[X] = of_whole_genome(found[X], sex)
    has_frequencies = snps.setup.options.frequencies is not None
    remedy = (
        "give more reads, or more SNPs in --frequencies"
        if has_frequencies
        else "give --frequencies"
    )
    return Contamination(verdict_of(nuclear, remedy), found)


def _is_polyploid(summaries: Summaries, sample_index: int) -> bool:
    """Whether the options give some autosome a ploidy above 2."""
    if Coverage not in summaries:
        return summaries.setup.options.ploidy > 2
    coverage = summaries[Coverage]
    return bool((coverage.ploidy[coverage.stretches.kinds == AUTOSOME, sample_index] > 2).any())


def from_mitochondrion(mitochondrion: Mitochondrion, sample_index: int) -> Estimate:
    """Contamination of the mitochondrion, judged against the sample's own consensus."""
    sites, bases = mitochondrion.counts[sample_index].tolist()
    if sites == 0:
        return unknown(f"no site of a mitochondrion has {LEAST_READS} reads; see --chromosomes")
    if sites < _FEWEST_SITES or bases < _LEAST_DEPTH * sites:
        return unknown(f"it needs a depth of {_LEAST_DEPTH} over {_FEWEST_SITES:,} sites", sites)
    if mitochondrion.setup.options.keep_overlaps:
        return unknown(
            "damage that two mates share would pass for it; leave out --keep-overlaps", sites
        )
    if mitochondrion.lacks_damage[sample_index]:
        return unknown("without a model of damage, that would pass for contamination", sites)
    logs = mitochondrion.logs[sample_index]
    logs = profile_of_blocks(logs[logs.any(axis=(1, 2))])
    fit = likeliest(with_misfit(logs, _MISFIT, _RELATIVE_MISFIT), sites)
    below = NOISE if fit.low <= NOISE else 0.0
    return fit.widened(below, NOISE / 2).if_narrow("give more reads")
