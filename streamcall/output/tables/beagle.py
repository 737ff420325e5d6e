"""Beagle's text format of likelihoods, for PCAngsd and NGSadmix."""

import numpy as np

from streamcall.callers.calls import Calls
from streamcall.config.options import Options
from streamcall.genome.genome import Genome
from streamcall.genome.ploidy import Ploidy
from streamcall.jit import kernel
from streamcall.output.names import ContigNames, Names
from streamcall.output.ordered_file import OrderedFile
from streamcall.output.tables.rows import SnpTable, put_marker, snps_of
from streamcall.support.arrays import Bytes, Floats
from streamcall.support.formatting import DOT, NEWLINE, TAB, ZERO, put_byte, put_integer
from streamcall.support.streams import to_bytes


class Beagle(SnpTable):
    """Writes --beagle: three genotype likelihoods for each sample, at each SNP with two alleles."""

    def __init__(
        self, files: list[OrderedFile], genome: Genome, samples: list[str], options: Options
    ) -> None:
        super().__init__(files, genome, samples, options)
        heading = [
            "marker",
            "allele1",
            "allele2",
            *(name for name in self.samples for _ in range(3)),
        ]
        files[0].write(to_bytes("\t".join(heading) + "\n"))

    def format_rows(self, calls: Calls, contigs: ContigNames) -> list[bytes]:
        return [_beagle_rows(self.genome.ploidy, calls, contigs)]


def _beagle_rows(ploidy: Ploidy, calls: Calls, names: ContigNames) -> bytes:
    rows, named = snps_of(calls)
    is_pair = calls.records["allele_count"][rows] == 2
    is_pair &= calls.listed.table["is_snp"] if len(calls.listed.table) else True
    rows, is_swapped = rows[is_pair], named[is_pair, 0] == 1
    if len(rows) == 0:
        return b""
    loci = calls.records["locus"][rows]
    phreds = calls.likelihoods[rows, :, :3].astype(float)
    # A haploid has two likelihoods, or three with --double-haploid, but is never a heterozygote.
    has_two = calls.samples["ploidy"][rows] == 1
    phreds[has_two, 2] = phreds[has_two, 1]
    phreds[ploidy.at(loci) < 2, 1] = np.inf
    chances = 10 ** ((phreds - phreds.min(axis=2, keepdims=True)) / -10)
    chances[is_swapped] = chances[is_swapped, :, ::-1]
    bases = calls.records["alleles"][rows, :2]
    bases[is_swapped] = bases[is_swapped, ::-1]
    chances /= chances.sum(axis=2, keepdims=True)
    text = np.empty(len(rows) * (names.as_given.longest + 40) + 9 * chances.size, np.uint8)
    return text[
        : _format_beagle(
            calls.take(rows), bases, chances.reshape(len(rows), -1), names.as_given, text
        )
    ].tobytes()


@kernel
def _format_beagle(calls: Calls, bases: Bytes, chances: Floats, contigs: Names, text: Bytes) -> int:
    at = 0
    for row in range(len(bases)):
        at = put_marker(text, at, contigs, calls, row)
        for base in bases[row]:
            at = put_byte(text, put_byte(text, at, TAB), ZERO + base)
        for chance in chances[row]:
            # The leading 1 keeps the zeros after the point, and is then written over.
            millionths = int(chance * 1e6 + 0.5)
            point = put_byte(text, put_byte(text, at, TAB), ZERO + millionths // 1_000_000)
            at = put_integer(text, point, 1_000_000 + millionths % 1_000_000)
            text[point] = DOT
        at = put_byte(text, at, NEWLINE)
    return at
