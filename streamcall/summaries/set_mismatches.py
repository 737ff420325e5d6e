"""How often samples, or the people of --genotypes, differ from each person of that set.

The samples' alleles wait in a temporary file until the pass is over. The set is then read in the
genome's order, so a pair needs only a few running sums, and not one for each block.
"""

import itertools
import os
import tempfile
import weakref
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamcall.genome.contigs import POSITION_BITS
from streamcall.genome.genotype_sets.matrix import MISSING, GenotypeMatrix
from streamcall.genome.genotype_sets.snps import UsedSnps
from streamcall.likelihood.dosages import READS, SHARE
from streamcall.summaries.mismatches import (
    BLOCKS,
    WINDOWS,
    OwnSums,
    Windows,
    stretch_for,
    weights_of,
)
from streamcall.summaries.tracks.track import SiteValues
from streamcall.support.arrays import Floats, Integers, run_starts

_CELLS = 1 << 20  # genotypes that are unpacked at once
_FEWEST_OWN = 100  # sites that show someone's heterozygosity
_PAIRS = 1 << 19  # that have running sums at once


class Comparison(NamedTuple):
    """Shape (samples, samples + people), or without samples (people, people)."""

    sites: Integers
    rates: Floats  # of mismatch
    errors: Floats  # their standard errors
    covariances: Floats  # of the rates in neighbouring blocks, which shared segments raise
    own: Floats  # (2, columns) the rate at which someone's own alleles differ, and its error


class _Alleles(NamedTuple):
    """Shape (sites, columns). A pair mismatches by half of w w' - l l'."""

    weights: Floats
    leans: Floats  # the weight, times from -1 for only the second allele to 1 for only the first


class SetMismatches:
    """The columns are the samples, and then the chosen ``people`` of the set."""

    def __init__(
        self, matrix: GenotypeMatrix, snps: UsedSnps, people: Integers, samples: int
    ) -> None:
        self._matrix, self._snps, self._people, self._samples = matrix, snps, people, samples
        self._columns = samples + len(people)
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._spool.close)
        self._site_size = samples * 2 * np.dtype(np.float32).itemsize
        self._spool.truncate(len(snps.loci) * self._site_size)

    def add(self, part: SiteValues) -> None:
        """Keep the samples' values, which are as ``dosages`` gives them."""
        loci = self._snps.loci
        places = loci.searchsorted(part.loci).clip(max=len(loci) - 1)
        if (is_used := loci[places] == part.loci).any():
            places = places[is_used]
            dense = np.zeros((places[-1] + 1 - places[0], self._samples, 2), np.float32)
            dense[places - places[0]] = part.values[is_used]
            self._spool.seek(int(places[0]) * self._site_size)
            self._spool.write(dense.tobytes())

    def compare(self) -> Comparison:
        self._spool.flush()
        shape = self._samples or self._columns, self._columns
        rates, errors, covariances = np.empty((3, *shape), np.float32)
        sites, own = np.empty(shape, np.int32), _RunningSums(self._columns)
        first = 0
        while first < shape[0]:
            skipped = 0 if self._samples else first  # the other half is its mirror
            last = min(first + _PAIRS // (self._columns - skipped) + 1, shape[0])
            sums = _RunningSums(last - first, self._columns - skipped)
            for block in self._stretches(BLOCKS):
                in_block = None if first else OwnSums(self._columns)
                sums.add(
                    *self._of_block(self._alleles(block, in_block), slice(first, last), skipped)
                )
                if in_block:
                    own.add(in_block.weights, in_block.mismatches, in_block.weights)
            for whole, part in zip(
                (sites, rates, errors, covariances), sums.results(), strict=True
            ):
                whole[first:last, skipped:] = part
                if not self._samples:
                    whole[skipped:, first:last] = part.T
            first = last
        own_sites, own_rates, own_errors, _ = own.results()
        of_own = np.where(own_sites >= _FEWEST_OWN, [own_rates, own_errors], np.nan)
        return Comparison(sites, rates, errors, covariances, of_own)

    def windows(self, firsts: Integers, seconds: Integers) -> Windows:
        """The sums along the genome, for a few pairs of columns."""
        stretches = self._stretches(WINDOWS)
        wanted, places = np.unique(np.append(firsts, seconds), return_inverse=True)
        one, other = np.split(places, 2)
        sums = np.zeros((len(stretches), 2, len(firsts)), np.float32)
        for window, own in zip(stretches, sums, strict=True):
            for weights, leans in self._alleles(window, None, wanted, len(firsts)):
                both = np.einsum("sp,sp->p", weights[:, one], weights[:, other])
                own[0] += (both - np.einsum("sp,sp->p", leans[:, one], leans[:, other])) / 2
                own[1] += both
        return Windows(self._snps.loci[[window.start for window in stretches]], sums)

    def _of_block(
        self, chunks: Iterator[_Alleles], rows: slice, skipped: int
    ) -> tuple[Floats, Floats, Floats]:
        """Each pair's sites, mismatches and weights."""
        sites, alike, both = np.zeros((3, rows.stop - rows.start, self._columns - skipped))
        for weights, leans in chunks:
            alike += leans[:, rows].T @ leans[:, skipped:]
            both += weights[:, rows].T @ weights[:, skipped:]
            if self._samples:
                has_reads = np.sign(weights[:, : self._samples])
                sites[:, : self._samples] += has_reads[:, rows].T @ has_reads
                sites[:, self._samples :] += has_reads[:, rows].T @ weights[:, self._samples :]
        return sites if self._samples else both, (both - alike) / 2, both

    def _stretches(self, count: int) -> list[range]:
        """The SNPs' places, in so many stretches of equal length, or more in a long genome."""
        loci = self._snps.loci
        steps = np.diff(loci, prepend=loci[0])
        along = np.cumsum(np.where(np.diff(loci >> POSITION_BITS, prepend=-1), 0, steps))
        starts = run_starts(along // stretch_for(int(along[-1]) + 1, count)).tolist()
        return [range(*ends) for ends in itertools.pairwise([*starts, len(loci)])]

    def _alleles(
        self, places: range, own: OwnSums | None, columns: Integers | None = None, width: int = 0
    ) -> Iterator[_Alleles]:
        """A stretch in chunks, of all or some ascending ``columns``. They are added to ``own``."""
        samples: Integers = np.arange(self._samples)
        people = self._people
        if columns is not None:
            samples = columns[columns < self._samples]
            people = people[columns[len(samples) :] - self._samples]
        step = _CELLS // max(self._columns, width) + 1
        for start in range(places.start, places.stop, step):
            chunk = slice(start, min(start + step, places.stop))
            genotypes = self._matrix.genotypes(self._snps.rows[chunk])
            if len(people) < genotypes.shape[1]:
                genotypes = genotypes.take(people, axis=1)
            weights, leans = np.empty((2, len(genotypes), len(samples) + len(people)), np.float32)
            is_typed = genotypes != MISSING
            weights[:, len(samples) :] = is_typed
            leans[:, len(samples) :] = (genotypes.view(np.int8) - 1) * is_typed.view(np.int8)
            values = self._values(chunk)[:, samples]
            signs = np.where(self._snps.is_swapped[chunk], -1, 1)[:, None]
            weights[:, : len(samples)] = weights_of(values[..., READS])
            leans[:, : len(samples)] = (
                weights[:, : len(samples)] * signs * (1 - 2 * values[..., SHARE])
            )
            if own:
                own.add(values)
                # A heterozygote's alleles, drawn twice, differ half of the time.
                own.mismatches[len(samples) :] += (genotypes == 1).sum(axis=0, dtype=np.int32) / 2
                own.weights[len(samples) :] += is_typed.sum(axis=0, dtype=np.int32)
            yield _Alleles(weights, leans)

    def _values(self, chunk: slice) -> Floats:
        sites = chunk.stop - chunk.start
        data = os.pread(
            self._spool.fileno(), sites * self._site_size, chunk.start * self._site_size
        )
        return np.frombuffer(data, np.float32).reshape(sites, self._samples, 2)


class _RunningSums:
    """Enough of each block's mismatches m and weights w to get the sums of (m - rate w)^2.

    The same goes for the products of those residues in neighbouring blocks.
    """

    def __init__(self, *shape: int) -> None:
        self._sites, self._blocks, self._mismatches, self._weights = np.zeros((4, *shape))
        self._squares, self._neighbours = np.zeros((2, 3, *shape))
        self._last: tuple[Floats, Floats] | None = None

    def add(self, sites: Floats, mismatches: Floats, weights: Floats) -> None:
        self._sites += sites
        self._blocks += sites > 0
        self._mismatches += mismatches
        self._weights += weights
        for sums, other in ((self._squares, (mismatches, weights)), (self._neighbours, self._last)):
            if other:
                sums[0] += mismatches * other[0]
                sums[1] += mismatches * other[1] + weights * other[0]
                sums[2] += weights * other[1]
        self._last = mismatches, weights

    def results(self) -> tuple[Floats, Floats, Floats, Floats]:
        """As in a Comparison. With few blocks, an error is at least that of one read a site."""
        with np.errstate(invalid="ignore", divide="ignore"):
            rates = self._mismatches / self._weights
            squares, products = (
                one[0] - rates * one[1] + rates**2 * one[2]
                for one in (self._squares, self._neighbours)
            )
            # The rate was fitted to these blocks, the more closely the more a few of them weigh.
            variances = squares.clip(0) / (self._weights**2 - self._squares[2])
            shares = rates.clip(0.01, 0.5)
            by_sites = shares * (1 - shares) / self._sites
            variances = np.where(self._blocks > 1, variances, 0)
            variances = np.fmax(variances, by_sites * (self._blocks < BLOCKS // 4))
            return self._sites, rates, np.sqrt(variances), products / self._neighbours[2]
