"""Genotypes of any ploidy, as the copies of each of up to four alleles, and their likelihoods."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from streamcall.callers.calls import Calls, genotype_count
from streamcall.callers.decisions import PHRED_PER_NAT
from streamcall.callers.usable_bases import Reads, slots_of
from streamcall.jit import inline, kernel
from streamcall.model.likelihoods import allele_likelihoods
from streamcall.support.arrays import Floats, Integers
from streamcall.support.dna import N
from streamcall.support.quads import unpack


class Genotypes(NamedTuple):
    """In VCF's order, in which those of fewer alleles come first."""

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


class Molecules(NamedTuple):
    """P(molecule | base) for the molecules of each site and sample."""

    likelihoods: Floats  # (molecules, 4)
    starts: Integers  # (sites * samples + 1,)


def molecules_of(reads: Reads, depths: Integers) -> Molecules:
    starts = np.cumsum(np.append(0, depths))
    molecules = Molecules(np.empty((starts[-1], 4)), starts)
    _gather(reads, depths.shape[1], molecules)
    return molecules


@kernel
def _gather(reads: Reads, samples: int, molecules: Molecules) -> None:
    row = 0
    for index in range(len(reads.places)):
        for column in range(samples):
            start, end = slots_of(reads, index, column)
            for slot in range(start, end):
                values = unpack(allele_likelihoods(reads.pileup, reads.tables, slot))
                for base in range(4):
                    molecules.likelihoods[row, base] = values[base]
                row += 1


@inline
def log_likelihood(molecules: Molecules, cell: int, bases: Integers, copies: Integers) -> float:
    """Of a genotype with these ``copies`` of the alleles ``bases``."""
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


@kernel
def fill_polyploid(calls: Calls, molecules: Molecules, genotypes: Genotypes) -> None:
    """The likelihoods of the samples that ten genotypes cannot describe."""
    samples = calls.samples.shape[1]
    for row in range(len(calls.records)):
        record = calls.records[row]
        for column in range(samples):
            ploidy = calls.samples[row, column].ploidy
            if ploidy <= 2 or calls.genotypes[row, column, 0] < 0:
                continue
            bases = record.alleles[: record.allele_count]
            phreds = calls.likelihoods[row, column, : genotype_count(len(bases), ploidy)]
            best = math.inf
            for index in range(len(phreds)):
                phreds[index] = math.nan
                if len(bases) <= 4:
                    copies = genotypes.copies[genotypes.starts[ploidy] + index]
                    if bases[0] != N or copies[0] == 0:
                        cell = record.site * samples + column
                        phreds[index] = -PHRED_PER_NAT * log_likelihood(
                            molecules, cell, bases, copies
                        )
                        best = min(best, phreds[index])
            for index in range(len(phreds)):
                phreds[index] -= best
