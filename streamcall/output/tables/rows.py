"""What EIGENSTRAT, PLINK and Beagle share: a row for each SNP, with alleles in the list's order."""

import re
from collections.abc import Sequence

import numpy as np

from streamcall.callers.calls import Calls
from streamcall.callers.decisions import MISSING
from streamcall.config.options import Options
from streamcall.errors import UsageError
from streamcall.genome.contigs import POSITION_MASK
from streamcall.jit import inline
from streamcall.output.names import Names, put_contig
from streamcall.output.ordered_file import OrderedFile
from streamcall.output.writer import Writer
from streamcall.reads.reader import Reader
from streamcall.support.arrays import Bytes, Integers
from streamcall.support.dna import N
from streamcall.support.formatting import put_byte, put_integer

_UNDERSCORE = ord("_")
_NO_CALL = 3  # in place of a count of 0, 1 or 2


class SnpTable(Writer):
    sites = None

    def __init__(self, files: list[OrderedFile], reader: Reader, options: Options) -> None:
        super().__init__(files, reader, options)
        self.samples = _one_word(reader.samples)
        self.populations = _one_word([options.population or name for name in self.samples])

    def contig_order(self, contigs: list[int]) -> list[int]:
        """That of the list, so that samples that were called with one list can be joined."""
        panel, wanted = self.reader.panel, set(contigs)
        return [contig for contig in panel.names if contig in wanted] if panel else contigs


def _one_word(names: Sequence[str]) -> list[str]:
    """These formats split their columns at any space."""
    words = [re.sub(r"\s", "_", name) for name in names]
    if len(set(words)) < len(set(names)):
        raise UsageError("two samples' names differ only in their spaces; rename one")
    return words


def snps_of(calls: Calls) -> tuple[Integers, Integers]:
    """The records that get a row: all listed ones, else those with two bases for alleles.
    And for each, the index of the allele that the row names first.

    These formats have no FILTER, so a collapsed repeat gets no row.
    """
    records = calls.records
    if len(calls.listed.table):
        first = calls.listed.table["alleles"][:, :1]
        return np.arange(len(records)), np.argmax(records["alleles"] == first, axis=1)
    is_snp = (records["allele_count"] == 2) & (records["alleles"][:, 0] != N)
    rows = np.flatnonzero(is_snp & ~records["is_repeat"])
    return rows, np.zeros(len(rows), np.int64)


def first_allele_counts(calls: Calls) -> Bytes:
    """Shape (rows, samples). A haploid counts twice; a third or deleted allele is _NO_CALL."""
    rows, firsts = snps_of(calls)
    one, other = calls.genotypes[rows, :, 0], calls.genotypes[rows, :, 1]
    other = np.where(other < MISSING, one, other)
    counts = (one == firsts[:, None]).astype(np.uint8) + (other == firsts[:, None])
    counts[(one == MISSING) | (other == MISSING) | (other > 1)] = _NO_CALL
    return counts


@inline
def put_marker(text: Bytes, at: int, contigs: Names, locus: int) -> int:
    at = put_byte(text, put_contig(text, at, contigs, locus), _UNDERSCORE)
    return put_integer(text, at, (locus & POSITION_MASK) + 1)
