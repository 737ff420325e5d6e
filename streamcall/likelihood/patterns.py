"""Plain sites, where all bases are good and agree with each other and with the reference.

Nearly all sites are so, and they differ only in their reads' rates of errors and damage. Any prior
weighs a site linearly in its likelihoods. So plain sites are only counted, by a *pattern* of
class and depth, with the sum of their heterozygotes' likelihoods. Each pattern's mean then stands
for all of its sites. The sums are whole numbers, so the order of adding them does not matter.
"""

from typing import NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.jit.vector_memory import load, load_inside, store_inside
from streamcall.jit.vectors import (
    WIDTH,
    Vector,
    bits_of,
    convert,
    count_bits,
    maximum,
    minimum,
    repeat,
    view,
    where,
)
from streamcall.likelihood.contaminant.mixture import Contaminant, own_damage_rates
from streamcall.likelihood.genotype_likelihoods import has_evidence
from streamcall.likelihood.rates import damage_rates, quick_error_odds, shared_error_rate
from streamcall.likelihood.tables import Tables
from streamcall.pileup.context import is_cpg
from streamcall.pileup.observations import MASKED, BaseCall
from streamcall.pileup.pileup import SEEN_WEAK, Pileup, base_calls_of, site_block_count, slices_over
from streamcall.support.arrays import Floats, Integers, Table
from streamcall.support.dna import (
    CPG_C,
    CPG_G,
    FIRST_ALLELE,
    GENOTYPES,
    SECOND_ALLELE,
    TRANSITION,
    A,
    C,
    G,
    N,
    T,
)

CONFIDENT_DEPTH = 7  # from here on, the rates of errors and damage hardly matter
_DEEPEST = 31  # sites of more bases are not told apart
# A lone T or A may well be a damaged C or G, and a fit that is blind to the reference is not linear
# in that chance. So such sites are told apart by its octave.
_OCTAVES = 7
_PER_KIND = _OCTAVES + _DEEPEST - 1
# The kinds of site: where the reference is known, where it is not, and in a CpG.
_CLASS_OF_KIND = np.array([A, C, G, T, N, N, N, N, CPG_C, CPG_G])
_UNKNOWN, _IN_CPG = 4, 7  # added to the base
_BASE_OF_KIND = np.array([A, C, G, T, A, C, G, T, C, G])
PATTERNS = len(_CLASS_OF_KIND) * _PER_KIND
NOT_PLAIN = PATTERNS

# A site's shares: the likelihood of its heterozygote with a transition, and with a transversion,
# over that of its homozygote; and with a contaminant, the mean chance that a read is theirs.
_TRANSITION, _TRANSVERSION, _STRANGERS, SHARES = range(4)
_WHOLE = (1 << 16) - 1  # stands for a share of 1
_FRACTION_BITS, _BIAS = 23, 127  # of a float32


class Patterns(NamedTuple):
    """One sample's plain sites in one tile."""

    numbers: Integers  # (sites,) of each pattern, or NOT_PLAIN
    # (SHARES, sites), without the last row unless there is a contaminant. The first two mean
    # nothing from CONFIDENT_DEPTH on.
    shares: Integers
    uncertain: Integers  # (site blocks,) a bit for each site that has bases and is not plain


def find_patterns(
    pileup: Pileup, tables: Tables, contaminant: Contaminant | None, least_depth: int = 1
) -> tuple[Patterns, int]:
    """The plain sites of one sample's pileup, and how many others have bases.

    None with fewer bases than ``least_depth`` counts as plain.
    """
    sites = len(pileup.loci)
    plain = Patterns(
        np.empty(sites, np.int16),
        np.empty((SHARES if contaminant else _STRANGERS, sites), np.uint16),
        np.empty(site_block_count(sites), np.uint16),
    )
    if tables.favours_bases:  # so the two transversions would need a share each
        least_depth = CONFIDENT_DEPTH
    return plain, _find(pileup, tables, contaminant, least_depth, plain)


@kernel
def _find(
    pileup: Pileup, tables: Tables, contaminant: Contaminant | None, least: int, out: Patterns
) -> int:
    count = 0
    for site in range(0, len(pileup.loci), WIDTH):
        depth = convert(minimum(load_inside(pileup.depths, site), _DEEPEST), np.int16)
        seen = convert(load_inside(pileup.seen, site), np.int16)
        reference = convert(load_inside(pileup.reference, site), np.int16)
        base = minimum(seen >> 1, T)  # from its bit
        is_plain = (seen & (seen - 1) == 0) & (seen < SEEN_WEAK) & (depth >= least)
        is_plain &= (base == reference) | (reference == N)
        place, strangers = depth + (_OCTAVES - 2), repeat(np.float32(0))
        if bits_of(is_plain & (depth < CONFIDENT_DEPTH)):
            transition, transversion, strangers = _shares(pileup, tables, contaminant, site, base)
            # Only absurd rates make a heterozygote the likelier.
            is_plain &= (maximum(transition, transversion) <= 1) | (depth >= CONFIDENT_DEPTH)
            place = where(depth == 1, _octave(2 * transition - 1), place)
            store_inside(out.shares[_TRANSITION], site, _as_whole_number(transition))
            store_inside(out.shares[_TRANSVERSION], site, _as_whole_number(transversion))
        if contaminant is not None:
            mean = strangers / convert(maximum(depth, 1), np.float32)
            mean = where(depth < CONFIDENT_DEPTH, mean, contaminant.share)
            store_inside(out.shares[_STRANGERS], site, _as_whole_number(mean))
        at_cpg = is_cpg(reference, convert(load_inside(pileup.contexts, site), np.int16))
        kind = where(reference == N, base + _UNKNOWN, where(at_cpg, base + _IN_CPG, base))
        store_inside(out.numbers, site, where(is_plain, kind * _PER_KIND + place, NOT_PLAIN))
        uncertain = out.uncertain[site // WIDTH] = bits_of((depth > 0) & ~is_plain)
        count += count_bits(uncertain)
    return count


@inline
def _shares(
    pileup: Pileup, tables: Tables, contaminant: Contaminant | None, site: int, base: Vector
) -> tuple[Vector, Vector, Vector]:
    """The SHARES of a site block whose reads all show ``base``, but the last as a sum.

    This is base_likelihood.py's formula, for the alleles that such a site sets apart.
    """
    wide, one = convert(base, np.int32), repeat(np.float32(1))
    can_decay, follows_c = where((wide == C) | (wide == G), one, 0), (wide == C) | (wide == T)
    homozygote = transition = transversion = one
    strangers = one - one
    first, end = slices_over(pileup, 0, site)
    for index in range(first, end):
        call = base_calls_of(pileup.read_slices[index])
        error = where(has_evidence(call), _error(pileup.read_slices, index, call, tables), 1)
        if contaminant is None:
            rates = damage_rates(tables, call)
        else:
            rates = own_damage_rates(tables, call, contaminant.share)
        # Damage takes this from L(C) if a C was read, and adds it if a T was. Likewise for G.
        moved = where(follows_c, rates[C], rates[G]) * (1 - error)
        own = 1 - moved * can_decay
        with_transition = (own + error + moved * (1 - can_decay)) * 0.5
        with_transversion = (own + error) * 0.5
        if contaminant is not None:
            chance = where(has_evidence(call), load(contaminant.chances, index * WIDTH), 0)
            own += chance * (1 - own)
            with_transition += chance * (1 - with_transition)
            with_transversion += chance * (1 - with_transversion)
            strangers += chance / own
        homozygote *= own
        transition, transversion = transition * with_transition, transversion * with_transversion
    scale = 1 / homozygote
    return transition * scale, transversion * scale, strangers


@inline
def _error(read_slices: Table, index: int, call: BaseCall, tables: Tables) -> Vector:
    """E(b) of each base that was not read, over that of the one that was: see ``with_mate``."""
    error, to_mate = quick_error_odds(tables, call) * (1 / 3), read_slices[index].mate
    if to_mate != 0:
        mate = base_calls_of(read_slices[index + to_mate])
        both = error * quick_error_odds(tables, mate) * (1 / 3)
        each = shared_error_rate(tables, call) / 3
        shared = (1 + 3 * both) * (each / (1 - 4 * each))
        error = where(mate.code & MASKED == 0, (both + shared) / (1 + shared), error)
    return error


@inline
def _octave(share: Vector) -> Vector:
    exponent = (view(share, np.int32) >> _FRACTION_BITS) - _BIAS
    return minimum(maximum(convert(exponent, np.int16) + _OCTAVES, 0), _OCTAVES - 1)


@inline
def _as_whole_number(share: Vector) -> Vector:
    """Rounded by adding a number so large that no fraction is left."""
    return convert(view(share * _WHOLE + (1 << _FRACTION_BITS), np.int32), np.uint16)


@inline
def describe_pattern(pattern: int, sums: Integers, sites: int, priors: Floats, out: Floats) -> int:
    """Fill ``out`` with a pattern's likelihood of each genotype. Returns its class of site.

    ``sums`` are of its sites' shares. ``priors`` are as in Contaminant, if there is one.
    """
    kind, depth = pattern // _PER_KIND, max(pattern % _PER_KIND - (_OCTAVES - 2), 1)
    strangers = min(sums[_STRANGERS] / (sites * _WHOLE), 0.999)
    transition = transversion = 0.0
    if depth < CONFIDENT_DEPTH:
        transition = _allele_of(sums[_TRANSITION] / (sites * _WHOLE), depth, strangers)
        transversion = _allele_of(sums[_TRANSVERSION] / (sites * _WHOLE), depth, strangers)
    base, site_class = _BASE_OF_KIND[kind], _CLASS_OF_KIND[kind]
    for genotype in range(GENOTYPES):
        ours = _of_genotype(genotype, base, transition, transversion)
        out[genotype] = 0.0 if strangers else ours**depth
        for other in range(GENOTYPES if strangers else 0):
            theirs = _of_genotype(other, base, transversion, transversion)
            both = ours + strangers * (theirs - ours)
            out[genotype] += priors[site_class, genotype, other] * both**depth
    return site_class


@inline
def _allele_of(heterozygote: float, depth: int, strangers: float) -> float:
    """The likelihood of an allele in each read, that gives a site's heterozygote this one."""
    return max(2 * (heterozygote ** (1 / depth) - strangers) / (1 - strangers) - 1, 0.0)


@inline
def _of_genotype(genotype: int, base: int, transition: float, transversion: float) -> float:
    """A read's likelihood, if it shows ``base`` and the other alleles have these."""
    total = 0.0
    for allele in (FIRST_ALLELE[genotype], SECOND_ALLELE[genotype]):
        change = allele ^ base
        total += 1 if change == 0 else transition if change == TRANSITION else transversion
    return total / 2
