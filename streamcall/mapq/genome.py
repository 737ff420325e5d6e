"""The contigs that reads and hits may name, and the reference's bases under the reads."""

import numpy as np

from streamcall.genome.contigs import POSITION_BITS, Contigs, some_names
from streamcall.genome.reference import WRONG_REFERENCE, Reference
from streamcall.jit import kernel
from streamcall.reads.batch import ReadBatch
from streamcall.reads.formats.decode import decode, fill_md_bases
from streamcall.reads.formats.records import ABSENT, Records
from streamcall.reads.under_reads import fill_equals, with_reference
from streamcall.support.arrays import Bytes, Integers, as_array
from streamcall.support.hashing import hash_bytes
from streamcall.support.streams import to_bytes


class Genome:
    def __init__(self, declared: dict[str, int], reference: Reference | None, source: str) -> None:
        self.reference = reference
        held = reference.lengths if reference else {}
        self.contigs = Contigs((declared or held).items())
        if reference:
            reference.attach(self.contigs, source)
        names = [to_bytes(name) for name in self.contigs.names]
        hashes = np.empty(len(names), np.int64)
        ends = np.cumsum([len(name) for name in names], dtype=np.int64)
        _hash_names(as_array(b"".join(names)), ends, hashes)
        # Each array has a last entry for names that are not known.
        self._numbers = np.append(hashes.argsort(), ABSENT)
        self._hashes = np.append(np.sort(hashes), np.iinfo(np.int64).max)
        self._lengths = np.array([held.get(name, 0) for name in self.contigs.names] + [0])

    def numbers_of(self, hashes: Integers) -> Integers:
        """Each contig's number from the hash of its name, or ABSENT."""
        places = self._hashes.searchsorted(hashes)
        return np.where(self._hashes[places] == hashes, self._numbers[places], ABSENT)

    def holds(self, contigs: Integers, positions: Integers) -> Integers:
        """The indexes of the places that lie in the reference."""
        return np.flatnonzero((positions >= 0) & (positions < self._lengths[contigs]))

    def ends_of(self, contigs: Integers) -> Integers:
        """The locus after each contig's last base."""
        return (contigs << POSITION_BITS) + self._lengths[contigs]

    def check_declared(self, records: Records) -> None:
        """Refuse a read on an undeclared contig, which htslib would write to BAM as unmapped."""
        hashes = records.table["contig"]
        if len(rows := np.flatnonzero((hashes != ABSENT) & (self.numbers_of(hashes) == ABSENT))):
            raise records.error(
                rows[0],
                f"contig {records.contig_name(rows[0])} is not among those of the header "
                f"({some_names(self.contigs.names)}); BAM needs an @SQ line for each",
            )

    def locate(self, records: Records, rows: Integers) -> Integers:
        """The contig number of each of these reads, which must lie in the reference."""
        assert self.reference
        contigs = self.numbers_of(records.table["contig"][rows])
        positions = records.table["position"][rows]
        if len(outside := np.delete(rows, self.holds(contigs, positions))):
            row = outside[0]
            place = f"{records.contig_name(row)}:{records.table['position'][row] + 1}"
            raise records.error(
                row,
                f"{place} is not in {self.reference.path}, or its contig is not in the header; "
                + WRONG_REFERENCE,
            )
        return contigs


@kernel
def _hash_names(text: Bytes, ends: Integers, hashes: Integers) -> None:
    for index in range(len(ends)):
        hashes[index] = hash_bytes(text, ends[index - 1] if index else 0, ends[index])


def placed_reads(records: Records, rows: Integers, genome: Genome) -> tuple[Integers, ReadBatch]:
    """Reads at the place that the aligner chose, with the reference under each base.

    Returns the rows in the batch's order, and the batch.
    """
    table = records.table.copy()
    if genome.reference is None:
        table["contig"] = 0
        return rows, _from_md_tags(records._replace(table=table), rows)
    table["contig"][rows] = contigs = genome.locate(records, rows)
    # In genome order, each page of the reference is read once a batch.
    rows = rows[np.argsort((contigs << POSITION_BITS) + table["position"][rows])]
    batch, has_equals = decode(records._replace(table=table), rows, with_md=False)
    np.minimum(batch.reads["end"], genome.ends_of(table["contig"][rows]), out=batch.reads["end"])
    if has_equals:
        return rows, fill_equals(batch, genome.reference, records, rows)
    return rows, with_reference(batch, genome.reference)


def _from_md_tags(records: Records, rows: Integers) -> ReadBatch:
    batch, has_equals = decode(records, rows, with_md=True)
    if has_equals:
        fill_equals(batch, None, records, rows)
    records.check(*fill_md_bases(records.data, records.table, rows, batch))
    return batch
