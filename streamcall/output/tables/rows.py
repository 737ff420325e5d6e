"""What EIGENSTRAT, PLINK and Beagle share: a row for each SNP, with alleles in the list's order."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from streamcall.callers.calls import Calls
from streamcall.callers.decisions import MISSING
from streamcall.errors import UsageError
from streamcall.genome.contigs import POSITION_MASK, plain_name
from streamcall.genome.ploidy import Ploidy
from streamcall.jit import inline
from streamcall.output.names import Names, make_names, put_contig
from streamcall.support.arrays import Bytes, Integers
from streamcall.support.dna import N
from streamcall.support.formatting import put_byte, put_integer

_UNDERSCORE = ord("_")
_NO_CALL = 3  # in place of a count of 0, 1 or 2
_CODES = {"snp": {"X": "23", "Y": "24", "MT": "90"}, "bim": {"X": "23", "Y": "24", "MT": "26"}}


class People(NamedTuple):
    """By sample. Names are one word each."""

    samples: list[str]
    groups: list[str]
    ploidy: Ploidy


class TableFile(NamedTuple):
    path: str
    heading: bytes
    rows: Callable[[Calls, "ContigNames"], bytes] | None = None


class ContigNames:
    """Contigs as each format wants them."""

    def __init__(self, names: Sequence[str], list_kind: str) -> None:
        self.as_given, self.list_kind = make_names(names), list_kind
        self._names = names
        self._coded: dict[str, Names] = {}

    def coded(self, kind: str) -> Names:
        """chr1 is 1, and X is 23 unless that is another contig."""
        if kind not in self._coded:
            plain = [plain_name(name) for name in self._names]
            codes = {name: code for name, code in _CODES[kind].items() if code not in plain}
            self._coded[kind] = make_names(
                codes.get(short, short if short.isdecimal() else name)
                for name, short in zip(self._names, plain, strict=True)
            )
        return self._coded[kind]


def one_word(names: Sequence[str]) -> list[str]:
    """These formats split their columns at any space."""
    words = [re.sub(r"\s", "_", name) for name in names]
    if len(set(words)) < len(set(names)):
        raise UsageError("two samples' names differ only in their spaces; rename one")
    return words


def snps_of(calls: Calls) -> tuple[Integers, Integers]:
    """The records that get a row: all listed ones, else those with two bases for alleles.
    And for each, the index of the allele that the row names first."""
    records = calls.records
    if len(calls.listed.table):
        first = calls.listed.table["alleles"][:, :1]
        return np.arange(len(records)), np.argmax(records["alleles"] == first, axis=1)
    rows = np.flatnonzero((records["allele_count"] == 2) & (records["alleles"][:, 0] != N))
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
