"""Real haplotypes: from the alleles that a VCF's samples carry to each stretch's variants."""

import os
from pathlib import Path

import numpy as np

from streamcall.errors import InputError, warn
from streamcall.jit import kernel
from streamcall.simulate.genome import Genome, Stretch
from streamcall.simulate.phased_vcf import ALLELE, PhasedVcf
from streamcall.simulate.settings import SimulationSettings
from streamcall.simulate.variants import SITE, Variants
from streamcall.support.arrays import Flags, Integers, Table
from streamcall.support.dna import LETTERS, N


class Haplotypes:
    def __init__(
        self, path: str | os.PathLike[str], genome: Genome, settings: SimulationSettings
    ) -> None:
        vcf = PhasedVcf(Path(path), genome, settings)
        alleles = np.concatenate([np.empty(0, ALLELE), *vcf.alleles()])
        # At one position a SNP comes first, so that it is the one that is kept.
        self._alleles = alleles[np.lexsort((alleles["change"] != 0, alleles["locus"]))]
        self._loci = self._alleles["locus"].copy()
        self._path, self._genome, self.samples = path, genome, vcf.samples
        self._count = len(vcf.samples) * settings.ploidy
        self._overlapping = 0

    def variants(self, stretch: Stretch) -> Variants:
        name, start, end = self._genome.ranges[stretch.number - 1]
        bounds = self._genome.locus_of(name, start), self._genome.locus_of(name, end)
        alleles = self._alleles[slice(*self._loci.searchsorted(bounds))].copy()
        alleles["locus"] -= bounds[0]
        bases = stretch.bases[alleles["locus"]]
        if len(wrong := np.flatnonzero((bases != alleles["reference"]) & (bases != N))):
            allele = alleles[wrong[0]]
            raise InputError(
                f"{self._path}: has {chr(LETTERS[allele['reference']])} at {name}:"
                f"{start + allele['locus'] + 1}, where the reference has "
                f"{chr(LETTERS[bases[wrong[0]]])}; give haplotypes of that genome build"
            )
        # An indel needs a base of the stretch after it too.
        last = alleles["locus"] + np.maximum(-alleles["change"], 0) + (alleles["change"] != 0)
        alleles = alleles[(bases != N) & (last < stretch.length)]
        is_kept = np.empty(len(alleles), bool)
        _keep_apart(alleles, np.zeros(self._count, np.int64), is_kept)
        self._overlapping += int(np.count_nonzero(~is_kept))
        return self._as_variants(alleles[is_kept])

    def _as_variants(self, alleles: Table) -> Variants:
        keys = np.column_stack([alleles[key] for key in ("locus", "change", "base", "digest")])
        _, firsts, numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        distinct, sites = alleles[firsts], np.empty(len(firsts), SITE)
        sites["position"], sites["base"] = distinct["locus"], distinct["base"]
        sites["change"] = distinct["change"]
        carried = np.zeros((len(sites), self._count), bool)
        carried[numbers.ravel(), alleles["haplotype"]] = True
        return Variants(sites, carried, np.ascontiguousarray(distinct["inserted"]))

    def warn_of_overlaps(self) -> None:
        if self._overlapping:
            warn(
                f"{self._path}: {self._overlapping:,} alleles overlap another on their haplotype, "
                "and are left out of the reads and the truth"
            )


@kernel
def _keep_apart(alleles: Table, free_from: Integers, is_kept: Flags) -> None:
    """``free_from``: (haplotypes,) the first position that no allele has taken."""
    for index in range(len(alleles)):
        allele = alleles[index]
        is_kept[index] = allele.locus >= free_from[allele.haplotype]
        if is_kept[index]:
            free_from[allele.haplotype] = allele.locus + 1 + max(-allele.change, 0)
