"""Every method's estimate, and the best of those that are of the nuclear genome."""

from typing import NamedTuple

from streamcall.checks.contamination.estimate import Estimate, by_blocks, unknown
from streamcall.checks.contamination.from_damage import from_damage
from streamcall.checks.contamination.from_homozygotes import from_homozygotes
from streamcall.checks.contamination.from_known_snps import from_autosomes, from_x, of_whole_genome
from streamcall.checks.sex import Sex
from streamcall.genome.stretches import AUTOSOME
from streamcall.summaries.collection import Summaries
from streamcall.summaries.coverage import Coverage
from streamcall.summaries.known_snps import KnownSnps
from streamcall.summaries.mitochondrion import LEAST_READS, NOISE, Mitochondrion
from streamcall.summaries.read_ends import ReadEnds

METHODS = X, AUTOSOMES, DAMAGE, MITOCHONDRION = "x", "autosomes", "damage", "mt"
NO_METHOD = "none"
_NOT_ASKED = unknown("it was not asked for")

_FEWEST_SITES, _LEAST_DEPTH = 5000, 5


class Contamination(NamedTuple):
    """A sample's best estimate of nuclear contamination, its method, and each method's own."""

    best: Estimate
    method: str
    by_method: dict[str, Estimate]


def contamination_of(
    summaries: Summaries, ends: ReadEnds, sample_index: int, sex: Sex | None, given_sex: str
) -> Contamination:
    """Estimate a sample's contamination by each method whose summaries the run has."""
    found = dict.fromkeys(METHODS, _NOT_ASKED)
    found[DAMAGE] = from_damage(ends, sample_index)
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

    nuclear = {name: found[name] for name in (X, AUTOSOMES, DAMAGE) if found[name].is_known}
    if not nuclear:
        reasons = "; ".join(f"{name} ({found[name].reason})" for name in (X, AUTOSOMES, DAMAGE))
        return Contamination(unknown(f"no method applies: {reasons}"), NO_METHOD, found)
    method = _choose(nuclear)
    best = nuclear[method]
    return Contamination(of_whole_genome(best, sex) if sex and method == X else best, method, found)


def _is_polyploid(summaries: Summaries, sample_index: int) -> bool:
    """Whether the options give some autosome a ploidy above 2."""
    if Coverage not in summaries:
        return summaries.setup.options.ploidy > 2
    coverage = summaries[Coverage]
    return bool((coverage.ploidy[coverage.stretches.kinds == AUTOSOME, sample_index] > 2).any())


def _choose(estimates: dict[str, Estimate]) -> str:
    """The method to report, which is the one with the narrowest interval.

    But damage misses a damaged contaminant, so it must clearly be the narrowest, and alleles must
    agree with it. Only damage sees a contaminant who has most of the reads.
    """
    by_alleles = [name for name in estimates if name != DAMAGE]
    if not by_alleles:
        return DAMAGE
    name = min(by_alleles, key=lambda name: estimates[name].width)
    best, other = estimates[name], estimates.get(DAMAGE)
    if other and other.is_majority:
        return DAMAGE
    if other and other.width < 0.6 * best.width:
        return DAMAGE if best.low <= other.value <= best.high else name
    return name


def from_mitochondrion(mitochondrion: Mitochondrion, sample_index: int) -> Estimate:
    """Contamination of the mitochondrion, judged against the sample's own consensus."""
    sites, bases = mitochondrion.counts[sample_index].tolist()
    if sites == 0:
        return unknown(f"no site of a mitochondrion has {LEAST_READS} reads; see --chromosomes")
    if sites < _FEWEST_SITES or bases < _LEAST_DEPTH * sites:
        return unknown(f"it needs a depth of {_LEAST_DEPTH} over {_FEWEST_SITES:,} sites", sites)
    if mitochondrion.lacks_damage[sample_index]:
        return unknown("without a model of damage, that would pass for contamination", sites)
    fit = by_blocks(mitochondrion.logs[sample_index], sites)
    below = NOISE if fit.low <= NOISE else 0.0
    return fit.widened(below, NOISE / 2).if_narrow("give more reads")
