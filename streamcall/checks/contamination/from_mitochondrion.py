"""From the mitochondrion, against the sample's own consensus."""

from streamcall.checks.contamination.estimate import Estimate, by_blocks, unknown
from streamcall.summaries.mitochondrion import LEAST_READS, NOISE, Mitochondrion

_FEWEST_SITES, _LEAST_DEPTH = 5000, 5


def from_mitochondrion(mitochondrion: Mitochondrion, sample_index: int) -> Estimate:
    sites, bases = mitochondrion.counts[sample_index].tolist()
    if sites == 0:
        return unknown(f"no site of a mitochondrion has {LEAST_READS} reads; see --chromosomes")
    if sites < _FEWEST_SITES or bases < _LEAST_DEPTH * sites:
        return unknown(f"it needs a depth of {_LEAST_DEPTH} over {_FEWEST_SITES:,} sites", sites)
    if mitochondrion.lacks_damage[sample_index]:
        return unknown("without a model of damage, that would pass for contamination", sites)
    fit = by_blocks(mitochondrion.logs[sample_index], sites)
    return fit.widened(NOISE * (fit.low <= NOISE), NOISE / 2).if_narrow("give more reads")
