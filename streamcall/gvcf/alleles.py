"""The variants that a gVCF's alleles hold. An allele may have a SNP, an indel, or both."""

import numpy as np

from streamcall.genome.fasta_index import BASE_OF_LETTER
from streamcall.gvcf.lines import SEQUENCE, Lines
from streamcall.indels.candidates import ALLELE, MAX_ALLELES, MAX_GAP, Candidates
from streamcall.jit import inline, kernel
from streamcall.support.arrays import Bytes, Integers, Row, Table, columns, run_starts
from streamcall.support.dna import N
from streamcall.support.hashing import mix

_INDEL = columns(anchor=np.int64, key=np.int64, depth=np.int64, allele=ALLELE)
NO_INDELS = np.empty(0, _INDEL)


@inline
def base_in(text: Bytes, allele: Row, offset: int) -> int:
    return int(np.int64(BASE_OF_LETTER[text[allele.at + offset]]))


def snp_loci(lines: Lines) -> Integers:
    """The loci at which some allele has another base than REF, in order."""
    loci = np.empty(lines.alleles["replaced"].sum(), np.int64)
    return np.sort(loci[: _find_snps(lines, loci)])


@kernel
def _find_snps(lines: Lines, loci: Integers) -> int:
    count = 0
    for record in lines.records:
        reference = lines.alleles[record.first_allele]
        for index in range(1, record.allele_count):
            allele = lines.alleles[record.first_allele + index]
            aligned = allele.length if allele.length == allele.replaced else 1
            for offset in range(aligned if allele.kind == SEQUENCE else 0):
                if base_in(lines.text, allele, offset) != base_in(lines.text, reference, offset):
                    loci[count], count = record.start + offset, count + 1
    return count


def indels_of(lines: Lines) -> tuple[Table, int]:
    """The indels that can be called, and how many others are too long."""
    most = np.count_nonzero(lines.alleles["length"] != lines.alleles["replaced"])
    indels = np.zeros(most, _INDEL)
    count, too_long = _find_indels(lines, indels)
    return indels[:count].copy(), too_long


@kernel
def _find_indels(lines: Lines, indels: Table) -> tuple[int, int]:
    count = too_long = 0
    for record in lines.records:
        for index in range(1, record.allele_count):
            stored = lines.alleles[record.first_allele + index]
            if stored.kind != SEQUENCE or stored.length == stored.replaced:
                continue
            if max(stored.length, stored.replaced) > MAX_GAP + 1:
                too_long += 1
                continue
            indel, highest = indels[count], 0
            indel.anchor, indel.key, indel.depth = record.start, stored.replaced, stored.depth
            indel.allele.length, indel.allele.replaced = stored.length, stored.replaced
            for offset in range(stored.length):
                # A SNP at the anchor is called apart.
                own = stored if offset else lines.alleles[record.first_allele]
                base = base_in(lines.text, own, offset)
                indel.allele.bases[offset], indel.key = base, mix(indel.key, base)
                highest = max(highest, base)
            count += highest < N
    return count, too_long


def commonest(indels: Table) -> Candidates:
    """At each anchor, the alleles with the most reads in all samples."""
    indels = indels[np.lexsort([indels["key"], indels["anchor"]])]
    distinct = np.flatnonzero(np.diff([indels["anchor"], indels["key"]], prepend=-1).any(axis=0))
    depths, indels = np.add.reduceat(indels["depth"], distinct), indels[distinct]
    indels = indels[np.lexsort([indels["key"], -depths, indels["anchor"]])]
    firsts = run_starts(indels["anchor"])
    counts = np.diff(firsts, append=len(indels))
    sites = np.arange(len(firsts)).repeat(counts)
    places = np.arange(len(indels)) - firsts[sites] + 1
    alleles, is_kept = np.zeros((len(firsts), MAX_ALLELES), ALLELE), places < MAX_ALLELES
    alleles[sites[is_kept], places[is_kept]] = indels["allele"][is_kept]
    return Candidates(indels["anchor"][firsts], alleles, np.minimum(counts + 1, MAX_ALLELES))
