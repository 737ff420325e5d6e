"""What a calling method is given, and what it decides. calls.py makes records of the decisions."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamcall.config.options import Options
from streamcall.genome.contigs import POSITION_BITS, POSITION_MASK
from streamcall.jit import inline
from streamcall.likelihood.contaminant.tiles import Contaminants
from streamcall.likelihood.molecules import Molecules
from streamcall.likelihood.sites import Sites
from streamcall.likelihood.tables import Tables
from streamcall.pileup.pileup import Pileup
from streamcall.support.arrays import Floats, Integers, Row
from streamcall.support.dna import FIRST_ALLELE, GENOTYPES, SECOND_ALLELE
from streamcall.support.hashing import mix

MISSING = -1
NO_ALLELE = -2  # fills a genotype that is shorter than the longest
MAX_GENOTYPE_QUALITY, GATK_MAX_QUALITY = 255, 99
PHRED_PER_NAT = 10 / math.log(10)


class Seeds(NamedTuple):
    """The user's seed, hashed with the name of each contig and of each sample."""

    contigs: Integers
    samples: Integers


class Context(NamedTuple):
    """What a calling method is given beside the sites."""

    options: Options
    seeds: Seeds
    # A method with a prior gets it, shape (samples, CLASSES, GENOTYPES). Others get the reads.
    log_priors: Floats | None = None
    pileup: Pileup | None = None
    tables: Tables | None = None
    molecules: Molecules | None = None  # for a method that takes any ploidy
    contaminants: Contaminants | None = None
    are_stored_snps: bool = False  # so the likelihoods are all that tells of their bases


class Decisions(NamedTuple):
    """What a calling method returns: the genotypes as bases, and their qualities."""

    bases: Integers  # (sites, samples, ploidy) each genotype; MISSING or NO_ALLELE
    genotype_qualities: Integers  # (sites, samples) or MISSING
    # (sites,) the phred chance of no variant if one is called, and else of a variant; or MISSING
    qualities: Floats
    runners_up: Integers  # (sites,) the ALT to show if none is called, or MISSING
    log_posteriors: Floats  # (sites, samples, GENOTYPES), or no sites if nothing needs them
    notes: Floats  # (sites, notes) the values of the method's own INFO fields


Caller = Callable[[Sites, Context], Decisions]


def undecided(sites: Sites, options: Options, *, with_posteriors: bool = True) -> Decisions:
    """Decisions for a method to fill in: all missing, each genotype as long as it is written."""
    shape = sites.samples.shape
    ploidy = sites.samples["ploidy"].copy()  # so that each use does not go through all the table
    bases = np.full(
        (*shape, max(int((ploidy + sites.samples["deleted"]).max(initial=0)), 2)), MISSING, np.int8
    )
    for index in range(1, bases.shape[2]):
        if (is_absent := (ploidy <= index) | options.calling_method.draws_one_allele).any():
            bases[..., index][is_absent] = NO_ALLELE
    rows = shape[0] if with_posteriors and options.needs_posteriors else 0
    return Decisions(
        bases,
        np.full(shape, MISSING, np.int32),
        np.full(shape[0], float(MISSING)),
        np.full(shape[0], MISSING, np.int8),
        np.zeros((rows, shape[1], GENOTYPES), np.float32),
        np.full((shape[0], len(options.calling_method.notes.split())), math.nan),
    )


@inline
def site_draw(seeds: Seeds, locus: int) -> int:
    """A random number that depends only on the seed, the contig's name and the position."""
    return mix(seeds.contigs[locus >> POSITION_BITS], locus & POSITION_MASK)


@inline
def evidence_of(sample: Row, allowed: int) -> int:
    """How many of a sample's bases show an allowed allele. Without any, there is no call."""
    count = 0
    for base in range(4):
        count += sample.counts[base] * (allowed >> base & 1)
    return count if sample.ploidy > 0 else 0


@inline
def set_genotype(bases: Integers, genotype: int, ploidy: int) -> int:
    """Write one of the ten genotypes into ``bases``. Returns a bit for each of its bases."""
    bases[0], bases[1] = (
        FIRST_ALLELE[genotype],
        SECOND_ALLELE[genotype] if ploidy > 1 else NO_ALLELE,
    )
    return 1 << FIRST_ALLELE[genotype] | 1 << SECOND_ALLELE[genotype]


@inline
def genotype_quality(nats: float) -> int:
    """GQ from a margin in natural logs: phred-scaled, rounded and capped."""
    return int(min(max(PHRED_PER_NAT * nats, 0.0) + 0.5, MAX_GENOTYPE_QUALITY))
