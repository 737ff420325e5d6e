"""The true genotypes as VCF text."""

from collections.abc import Iterator

import numpy as np

from streamcall.genome.contigs import Contigs
from streamcall.jit import inline, kernel
from streamcall.simulate.genome import Stretch, inserted_base, reference_base
from streamcall.simulate.variants import LONGEST_INDEL, Variants
from streamcall.support.arrays import Bytes, Flags, Row, as_array
from streamcall.support.dna import LETTERS
from streamcall.support.formatting import NEWLINE, TAB, ZERO, put_byte, put_bytes, put_integer
from streamcall.support.streams import to_bytes

_PIECE_BYTES = 2**20
_SLASH, _BAR = b"/|"
_NO_ID = as_array(b"\t.\t")
_QUAL_TO_FORMAT, _QUAL_TO_AF = as_array(b"\t.\tPASS\t.\tGT"), as_array(b"\t.\tPASS\tAF=0.")
FREQUENCIES = -1  # in place of a ploidy: write the share of carriers, which must be under 1


def vcf_header(contigs: Contigs, samples: list[str]) -> bytes:
    """The header of the truth. Without ``samples``, it is that of a panel of FREQUENCIES."""
    fixed_columns = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO"]
    lines = [
        "##fileformat=VCFv4.2",
        "##source=streamcall simulate",
        *map("##contig=<ID={},length={}>".format, contigs.names, contigs.lengths),
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">'
        if samples
        else '##INFO=<ID=AF,Number=A,Type=Float,Description="Allele frequency">',
        "\t".join(fixed_columns + ["FORMAT"] * bool(samples) + samples),
    ]
    return to_bytes("\n".join([*lines, ""]))


def vcf_lines(
    stretch: Stretch, variants: Variants, ploidy: int, *, is_phased: bool = False
) -> Iterator[memoryview]:
    """A stretch's records. Each piece is overwritten by the next."""
    longest_line = 50 + len(stretch.contig) + LONGEST_INDEL + 2 * variants.carried.shape[1]
    lines = max(_PIECE_BYTES // longest_line, 1)
    text = np.empty(lines * longest_line, np.uint8)
    for start in range(0, len(variants.sites), lines):
        some = variants.part(slice(start, start + lines))
        yield text[: _put_records(text, stretch, some, ploidy, is_phased)].data


@kernel
def _put_records(
    text: Bytes, stretch: Stretch, variants: Variants, ploidy: int, is_phased: bool
) -> int:
    at = 0
    for index in range(len(variants.sites)):
        site = variants.sites[index]
        at = put_byte(text, put_bytes(text, at, stretch.contig), TAB)
        at = put_integer(text, at, stretch.origin + site["position"] + 1)
        at = _put_alleles(
            text, put_bytes(text, at, _NO_ID), stretch, site, variants.inserted[index]
        )
        if ploidy == FREQUENCIES:
            at = _put_hundredths(text, put_bytes(text, at, _QUAL_TO_AF), variants.carried[index])
        else:
            at = put_bytes(text, at, _QUAL_TO_FORMAT)
            at = _put_genotypes(text, at, variants.carried[index], ploidy, is_phased)
        at = put_byte(text, at, NEWLINE)
    return at


@inline
def _put_alleles(text: Bytes, at: int, stretch: Stretch, site: Row, inserted: Bytes) -> int:
    for index in range(1 + max(-site["change"], 0)):
        at = put_byte(text, at, LETTERS[reference_base(stretch, site["position"] + index)])
    at = put_byte(text, put_byte(text, at, TAB), LETTERS[site["base"]])
    for index in range(site["change"]):
        at = put_byte(text, at, LETTERS[inserted_base(stretch, site["position"], inserted, index)])
    return at


@inline
def _put_hundredths(text: Bytes, at: int, carried: Flags) -> int:
    carriers = 0
    for is_carried in carried:
        carriers += is_carried
    tenths, hundredths = divmod(100 * carriers // len(carried), 10)
    return put_byte(text, put_byte(text, at, ZERO + tenths), ZERO + hundredths)


@inline
def _put_genotypes(text: Bytes, at: int, carried: Flags, ploidy: int, is_phased: bool) -> int:
    """Unphased ones are in a caller's order, so that they compare as text."""
    for first in range(0, len(carried), ploidy):
        at = put_byte(text, at, TAB)
        if ploidy == 1:
            at = put_byte(text, at, ZERO + carried[first])
        elif is_phased:
            at = put_byte(text, put_byte(text, at, ZERO + carried[first]), _BAR)
            at = put_byte(text, at, ZERO + carried[first + 1])
        else:
            at = put_byte(text, at, ZERO + (carried[first] & carried[first + 1]))
            at = put_byte(text, at, _SLASH)
            at = put_byte(text, at, ZERO + (carried[first] | carried[first + 1]))
    return at
