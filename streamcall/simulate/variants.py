"""The SNPs and indels of a stretch, how often they arise, and which haplotypes carry them."""

from typing import NamedTuple

import numpy as np

from streamcall.errors import UsageError
from streamcall.jit import inline, kernel
from streamcall.simulate.genome import Stretch, inserted_base, reference_base
from streamcall.simulate.randomness import Stream, below, failures, uniform
from streamcall.simulate.settings import SimulationSettings
from streamcall.support.arrays import Bytes, Flags, Floats, Row, Table, columns
from streamcall.support.dna import COMPLEMENT, TRANSITION, N

LONGEST_INDEL = 50
_MOST_BYTES = 2**30

SITE = columns(
    position=np.int32,  # from 0; for an indel, the base before it
    base=np.uint8,  # what a carrier has there
    change=np.int8,  # bases inserted (+) or deleted (-) after it; 0 for a SNP
)

_MOST_VARIANTS_PER_BASE = 0.9


class Variants(NamedTuple):
    sites: Table  # (sites,) of SITE, in order; no two of a haplotype share a base
    carried: Flags  # (sites, haplotypes), a sample's haplotypes side by side
    inserted: Bytes  # (sites, LONGEST_INDEL), or (sites, 0) if inserted bases are random

    def part(self, rows: slice | Flags) -> "Variants":
        return Variants(self.sites[rows], self.carried[rows], self.inserted[rows])

    def of(self, haplotypes: slice) -> "Variants":
        """Only these haplotypes, and the variants that any of them carries."""
        some = self._replace(carried=self.carried[:, haplotypes])
        return some.part(some.carried.sum(axis=1) > 0)


class Mutations(NamedTuple):
    haplotypes: int
    cumulative_rates: Floats  # (2 * haplotypes,): the running sum of variant_rates
    transition_chance: float
    cumulative_lengths: Floats  # (LONGEST_INDEL,): the running sum of the weights of 1, 2, ... bp


def make_mutations(settings: SimulationSettings, rates: Floats, longest: int) -> Mutations:
    """The rates and lengths from which variants are drawn.

    ``rates`` are as from ``variant_rates``, and ``longest`` is the longest stretch.
    """
    haplotypes = rates.shape[1]
    size = rates.sum() * longest * (SITE.itemsize + haplotypes)
    if size > _MOST_BYTES:
        raise UsageError(
            f"the genotypes of one contig would take {size / 2**30:.1f} GB of memory; "
            f"simulate shorter contigs, or lower {_flag_of_people(settings)}"
        )
    return Mutations(
        haplotypes,
        rates.cumsum(),
        float(settings.ts_tv / (1 + settings.ts_tv)),
        np.cumsum(np.arange(1, LONGEST_INDEL + 1) ** -2.0),
    )


def draw_variants(stretch: Stretch, mutations: Mutations, stream: Stream) -> Variants:
    expected = mutations.cumulative_rates[-1] * stretch.length
    # Ten standard deviations above the mean: never reached.
    room = int(expected + 10 * expected**0.5) + 100 if expected else 0
    variants = blank_variants(room, mutations.haplotypes)
    count = _fill_variants(stretch, mutations, stream, variants)
    return variants.part(slice(count))


def blank_variants(room: int, haplotypes: int) -> Variants:
    carried = np.zeros((room, haplotypes), bool)
    return Variants(np.zeros(room, SITE), carried, np.zeros((room, 0), np.uint8))


@kernel
def _fill_variants(
    stretch: Stretch, mutations: Mutations, stream: Stream, variants: Variants
) -> int:
    count = position = 0
    while count < len(variants.sites):
        position += failures(stream, mutations.cumulative_rates[-1], stretch.length)
        is_indel, other_carriers = divmod(
            _choose(stream, mutations.cumulative_rates), mutations.haplotypes
        )
        site = variants.sites[count]
        position, is_placed = place_variant(stretch, mutations, stream, position, is_indel, site)
        if position > stretch.length:
            break
        if is_placed:
            _choose_carriers(stream, other_carriers + 1, variants.carried[count])
            count += 1
    return count


@inline
def place_variant(
    stretch: Stretch, mutations: Mutations, stream: Stream, position: int, is_indel: int, site: Row
) -> tuple[int, bool]:
    """Fill ``site`` with a variant at ``position``, or for an indel soon after it.

    Returns the next free position, which is past the stretch's end if the variant does not fit,
    and whether there is a variant.
    """
    change = 0
    if is_indel:
        change = 1 + _choose(stream, mutations.cumulative_lengths)
        if uniform(stream) < 0.5:
            change = -change
        while position < stretch.length and not _is_left_aligned(stretch, position, change):
            position += 1
    end = position + 1 + max(-change, 0)
    if end + is_indel > stretch.length:  # an indel has a reference base on either side
        return stretch.length + 1, False
    base = reference_base(stretch, position)
    if base == N:
        return end, False
    site["position"] = position
    site["base"] = base if is_indel else _mutate(stream, base, mutations.transition_chance)
    site["change"] = change
    return end, True


@inline
def _choose(stream: Stream, cumulative_weights: Floats) -> int:
    target = uniform(stream) * cumulative_weights[-1]
    index = 0
    while index < len(cumulative_weights) - 1 and cumulative_weights[index] <= target:
        index += 1
    return index


@inline
def _is_left_aligned(stretch: Stretch, anchor: int, change: int) -> bool:
    """An indel could move left exactly if it ends in the base that comes before it."""
    if change > 0:
        return inserted_base(stretch, anchor, stretch.bases[:0], change - 1) != reference_base(
            stretch, anchor
        )
    return reference_base(stretch, anchor - change) != reference_base(stretch, anchor)


@inline
def _mutate(stream: Stream, base: int, transition_chance: float) -> int:
    if uniform(stream) < transition_chance:
        return base ^ TRANSITION
    return base ^ COMPLEMENT ^ (TRANSITION * below(stream, 2))


@inline
def _choose_carriers(stream: Stream, carriers: int, carried: Flags) -> None:
    """Every set of that many haplotypes is as likely, which is Hardy-Weinberg in a sample."""
    for haplotype in range(len(carried)):
        if below(stream, len(carried) - haplotype) < carriers:
            carried[haplotype] = True
            carriers -= 1


def variant_rates(settings: SimulationSettings) -> Floats:
    """(2, haplotypes): the chance per base of a SNP, then of an indel, with 1, 2, ... carriers."""
    rates = np.array([_snp_rates(settings), _indel_rates(settings)])
    if settings.panel_people:  # neutral, and with the panel's haplotypes
        carriers = np.arange(1, 2 * (settings.samples + settings.panel_people) + 1)
        rates = np.outer([settings.expected_heterozygosity, rates[1, 0]], 1 / carriers)
    if rates.sum() > _MOST_VARIANTS_PER_BASE:
        raise UsageError(
            f"these settings need {rates.sum():.2f} variants per base; "
            f"lower --theta, --heterozygosity, --divergence or {_flag_of_people(settings)}"
        )
    return rates


def _flag_of_people(settings: SimulationSettings) -> str:
    return "--panel-people" if settings.panel_people else "--samples"


def _snp_rates(settings: SimulationSettings) -> Floats:
    haplotypes = settings.samples * settings.ploidy
    if haplotypes == 1:
        return np.array([settings.divergence], float)
    # The chances that one, and that both, of two haplotypes differ from the reference.
    one, both = settings.expected_heterozygosity, settings.divergence
    if settings.ploidy == 1:
        one = min(one, 2 * settings.divergence)
        both = settings.divergence - one / 2

    # Allele frequencies p have the density (1-p)^(tilt-1) / p, under which both = one / (2 tilt).
    # Tilt 1 is neutral. More divergence than that comes from fixed differences, less from tilting.
    fixed = max(both - one / 2, 0)
    tilt = 1 if both >= one / 2 else one / (2 * both) if both else np.inf
    carriers = np.arange(1, haplotypes)
    others = haplotypes - carriers
    steps = carriers * others / ((carriers + 1) * (others - 1 + tilt))
    rates = np.cumprod(np.append(1.0, steps))
    rates *= one / (rates[:-1] @ (2 * carriers * others / (haplotypes * (haplotypes - 1))))
    rates[-1] += fixed
    return rates


def _indel_rates(settings: SimulationSettings) -> Floats:
    # Under a spectrum of 1/carriers, one haplotype carries a total of 1, and a pair 1 + 1/2.
    per_sample = 1.0 if settings.ploidy == 1 else 1.5
    return settings.indel_rate / per_sample / np.arange(1, settings.samples * settings.ploidy + 1)
