"""Genotypes of any ploidy, as the copies of each of up to four alleles, and their likelihoods."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from streamcall.callers.calls import Calls, genotype_count
from streamcall.callers.decisions import PHRED_PER_NAT
from streamcall.jit import inline, kernel
from streamcall.likelihood.molecules import Molecules
from streamcall.support.arrays import Integers, Row
from streamcall.support.dna import GENOTYPE_OF, N


class Genotypes(NamedTuple):
    """All genotypes of each ploidy, in VCF's order, in which those of fewer alleles come first."""

    copies: Integers  # (genotypes, 4), for each ploidy in turn
    starts: Integers  # by ploidy


@functools.cache
def all_genotypes(most_ploidy: int) -> Genotypes:
    by_ploidy = [
        sorted(itertools.combinations_with_replacement(range(4), ploidy), key=lambda one: one[::-1])
        for ploidy in range(most_ploidy + 1)
    ]
    copies = [[one.count(allele) for allele in range(4)] for listed in by_ploidy for one in listed]
    return Genotypes(np.array(copies), np.cumsum([0, *map(len, by_ploidy)]))


@inline
def log_likelihood(molecules: Molecules, cell: int, bases: Integers, copies: Integers) -> float:
    """The log likelihood of a genotype with these ``copies`` of the alleles ``bases``."""
    ploidy = copies[0] + copies[1] + copies[2] + copies[3]
    total, product = 0.0, 1.0
    for molecule in molecules.likelihoods[molecules.starts[cell] : molecules.starts[cell + 1]]:
        chance = 0.0
        for allele in range(len(bases)):
            chance += copies[allele] * molecule[bases[allele]] if copies[allele] else 0.0
        product *= chance / ploidy
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@inline
def stored_log_likelihood(sample: Row, bases: Integers, copies: Integers) -> float:
    """The same for a haploid or a diploid, from a row of SAMPLE."""
    first = last = 0
    for allele in range(len(bases)):
        first += first == allele and copies[allele] == 0
        last = allele if copies[allele] else last
    return float(sample.log_likelihoods[GENOTYPE_OF[bases[first], bases[last]]])


@kernel
def fill_polyploid(calls: Calls, molecules: Molecules, genotypes: Genotypes) -> None:
    """Fill in the likelihoods of the samples whose ploidy is above 2."""
    samples = calls.samples.shape[1]
    for row in range(len(calls.records)):
        record = calls.records[row]
        for sample_index in range(samples):
            ploidy = calls.samples[row, sample_index].ploidy
            if ploidy <= 2 or calls.genotypes[row, sample_index, 0] < 0:
                continue
            bases = record.alleles[: record.allele_count]
            phreds = calls.likelihoods[row, sample_index, : genotype_count(len(bases), ploidy)]
            best = math.inf
            for index in range(len(phreds)):
                phreds[index] = math.nan
                if len(bases) <= 4:
                    copies = genotypes.copies[genotypes.starts[ploidy] + index]
                    if bases[0] != N or copies[0] == 0:
                        cell = record.site * samples + sample_index
                        phreds[index] = -PHRED_PER_NAT * log_likelihood(
                            molecules, cell, bases, copies
                        )
                        best = min(best, phreds[index])
            for index in range(len(phreds)):
                phreds[index] -= best
