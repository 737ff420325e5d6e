"""The names of contigs, in a form that kernels can write, and the text of long alleles."""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamcall.genome.chromosome_codes import written_codes
from streamcall.genome.contigs import POSITION_BITS, plain_name
from streamcall.genome.genome import Genome
from streamcall.genome.panel.sites import FIRST_ALLELE, OTHER_ALLELES, KnownAlleles
from streamcall.jit import inline
from streamcall.jit.vector_memory import load, store_inside
from streamcall.jit.vectors import WIDTH
from streamcall.support.arrays import Bytes, Integers, as_array
from streamcall.support.streams import to_bytes, to_text

_LONGEST_IN_ID = 24  # EIGENSOFT takes 39 letters, with the position


class Names(NamedTuple):
    """Some names, end to end in one array, for ``put_name``."""

    text: Bytes  # with room for a vector after the last
    starts: Integers  # (names + 1,)
    longest: int


def make_names(names: Iterable[str]) -> Names:
    encoded = [to_bytes(name) for name in names]
    sizes = [0, *map(len, encoded)]
    return Names(as_array(b"".join([*encoded, bytes(WIDTH)])), np.cumsum(sizes), max(sizes))


class ContigNames:
    """The contigs that are known so far, as each format names them."""

    def __init__(self, genome: Genome) -> None:
        self.list_kind = genome.panel.kind if genome.panel else ""
        # Imputation needs the names of the panel, if that is a VCF.
        renamed = genome.panel.names if genome.panel and self.list_kind == "vcf" else {}
        self.names = [renamed.get(number, name) for number, name in enumerate(genome.contigs.names)]
        self._genome, self._own = genome, [*genome.contigs.names]
        self._coded: dict[str, Names] = {}

    @functools.cached_property
    def as_given(self) -> Names:
        return make_names(self.names)

    @functools.cached_property
    def short(self) -> Names:
        """The names for made-up IDs, in which a long one gives way to its number."""
        return make_names(
            name if len(to_bytes(name)) <= _LONGEST_IN_ID else f"contig.{number}"
            for number, name in enumerate(self.names, 1)
        )

    def codes(self, kind: str) -> list[str]:
        """Each contig's chromosome code in a file of this ``kind``, which is snp or bim.

        Contigs that no header declares cannot change the others' codes.
        """
        contigs = self._genome.contigs
        places = self._genome.eigensoft_places if kind == "snp" else {}
        codes = written_codes(contigs.declared_lengths(), kind, places)
        for name in self._own[contigs.declared :]:
            # Their lengths are unknown, so they keep their names, as in a .bim.
            codes += written_codes({name: 0}, kind if plain_name(name) == "MT" else "bim", {})
        return codes

    @functools.cached_property
    def eigensoft_offsets(self) -> Integers:
        """What a .snp file adds to the positions of each contig that it moves; else -1."""
        places = self._genome.eigensoft_places
        return np.array([places[name].offset if name in places else -1 for name in self._own])

    def coded(self, kind: str) -> Names:
        """The ``codes`` in the form that kernels take."""
        if kind not in self._coded:
            self._coded[kind] = make_names(self.codes(kind))
        return self._coded[kind]


@inline
def put_name(text: Bytes, at: int, names: Names, index: int) -> int:
    """Write one of the names, and return where it ends. Up to a vector past that is overwritten."""
    start, size = names.starts[index], names.starts[index + 1] - names.starts[index]
    for done in range(0, size, WIDTH):
        store_inside(text, at + done, load(names.text, start + done))
    return at + size


@inline
def put_contig(text: Bytes, at: int, contigs: Names, locus: int) -> int:
    """Write the name of a locus's contig, and return where it ends."""
    return put_name(text, at, contigs, locus >> POSITION_BITS)


def allele_texts(listed: KnownAlleles, row: int) -> list[str]:
    """REF, then each ALT, of a record whose alleles are more than single bases."""
    site = listed.table[row]
    text, ends = listed.text[site["at"] :], site["ends"].tolist()
    spans = (slice(ends[field - 1], ends[field]) for field in (FIRST_ALLELE, OTHER_ALLELES))
    first, others = (to_text(text[span].tobytes()) for span in spans)
    return [first, *others.split(",")]
