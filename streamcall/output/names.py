"""Lists of names in a form that kernels can write."""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamcall.genome.contigs import POSITION_BITS, plain_name
from streamcall.jit import inline
from streamcall.reads.reader import Reader
from streamcall.support.arrays import Bytes, Integers, as_array
from streamcall.support.formatting import put_bytes
from streamcall.support.streams import to_bytes

_CODES = {"snp": {"X": "23", "Y": "24", "MT": "90"}, "bim": {"X": "23", "Y": "24", "MT": "26"}}


class Names(NamedTuple):
    text: Bytes
    starts: Integers  # (names + 1,)
    longest: int


def make_names(names: Iterable[str]) -> Names:
    encoded = [to_bytes(name) for name in names]
    sizes = [0, *map(len, encoded)]
    return Names(as_array(b"".join(encoded)), np.cumsum(sizes), max(sizes))


class ContigNames:
    """The contigs that are known so far, as each format names them."""

    def __init__(self, reader: Reader) -> None:
        self.list_kind = reader.panel.kind if reader.panel else ""
        # Imputation needs the names of the panel, if that is a VCF.
        renamed = reader.panel.names if reader.panel and self.list_kind == "vcf" else {}
        self.names = [renamed.get(number, name) for number, name in enumerate(reader.contigs.names)]
        self._coded: dict[str, Names] = {}

    @functools.cached_property
    def as_given(self) -> Names:
        return make_names(self.names)

    def coded(self, kind: str) -> Names:
        """For a .snp or a .bim file: chr1 is 1, and X is 23 unless that is another contig."""
        if kind not in self._coded:
            plain = [plain_name(name) for name in self.names]
            codes = {name: code for name, code in _CODES[kind].items() if code not in plain}
            self._coded[kind] = make_names(
                codes.get(short, short if short.isdecimal() else name)
                for name, short in zip(self.names, plain, strict=True)
            )
        return self._coded[kind]


@inline
def put_name(text: Bytes, at: int, names: Names, index: int) -> int:
    return put_bytes(text, at, names.text[names.starts[index] : names.starts[index + 1]])


@inline
def put_contig(text: Bytes, at: int, contigs: Names, locus: int) -> int:
    return put_name(text, at, contigs, locus >> POSITION_BITS)
