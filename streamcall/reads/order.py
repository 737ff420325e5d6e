"""Give each record its contig's number, and insist that records come sorted by coordinate."""

import numpy as np

from streamcall.genome.contig_names import spellings
from streamcall.genome.contigs import MAX_CONTIGS, POSITION_MASK, Contigs, check_name, locus_of
from streamcall.jit import kernel
from streamcall.reads.formats.records import UNMAPPED, Records
from streamcall.support.arrays import Integers, Table

_REMEDY = "the reads are not sorted by coordinate, so run `samtools sort` first"


class Order:
    """Contigs may come in any order, as from `samtools view x.bam chr2 chr1`."""

    def __init__(self, contigs: Contigs, declared: dict[str, int], *, is_alone: bool) -> None:
        self._contigs, self._declared, self._is_alone = contigs, declared, is_alone
        self._declared_names = list(declared)
        self._seen: set[int] = set()
        self._contig = -1
        self._position = -1

    def check(self, records: Records) -> list[tuple[int, int, int]]:
        """Returns the runs of records on one contig, each as (contig, first row, end row)."""
        table = records.table
        starts = np.empty(len(table), np.int64)
        count, last_position, unsorted = _find_runs(table, starts)
        bounds = [*starts[:count].tolist(), len(table)]
        runs = []
        for first, end in zip(bounds[:-1], bounds[1:], strict=True):  # noqa: RUF007
            contig = self._number(records, first)
            position = int(table["position"][first])
            if contig == self._contig and position < self._position:
                raise self._unsorted(records, first, contig, self._position)
            if contig != self._contig and contig in self._seen:
                name = self._contigs.names[contig]
                raise records.error(first, f"returns to {name} after another contig; {_REMEDY}")
            self._seen.add(contig)
            self._contig, self._position = contig, last_position
            runs.append((contig, first, end))
        if unsorted >= 0:
            raise self._unsorted(records, unsorted, self._contig, last_position)
        return runs

    def contig_name(self, records: Records, index: int) -> str:
        """As this input has it."""
        if records.is_text:
            return records.contig_name(index)
        return self._declared_names[records.table["contig"][index]]

    def _number(self, records: Records, index: int) -> int:
        name = self.contig_name(records, index)
        if not records.is_text:
            return self._contigs.numbers[name]
        if self._declared and name not in self._declared:
            raise records.error(index, f"contig {name} is not in the header; fix the header")
        if len(self._contigs.names) == MAX_CONTIGS:
            raise records.error(index, f"over {MAX_CONTIGS:,} contigs; join or drop some")
        if name not in self._contigs.numbers:
            check_name(name, records.source)
            known = [] if self._is_alone else spellings(name)
            if other := next((one for one in known if one in self._contigs.numbers), None):
                problem = f"its contig {name} is {other} elsewhere"
                raise records.error(
                    index, f"{problem}; keep the SAM header (-h) to have it matched"
                )
        return self._contigs.add(name)

    def _unsorted(self, records: Records, index: int, contig: int, previous: int) -> Exception:
        here, before = (
            self._contigs.describe(locus_of(contig, position & POSITION_MASK))
            for position in (int(records.table["position"][index]), previous)
        )
        return records.error(index, f"{here} comes after {before}; {_REMEDY}")


@kernel
def _find_runs(table: Table, starts: Integers) -> tuple[int, int, int]:
    """Note the mapped rows that start a contig, up to the first row that is out of order.

    Returns how many there are, the last position in order, and that row (or -1).
    """
    count = 0
    contig = position = -1
    for index in range(len(table)):
        record = table[index]
        if record.flag & UNMAPPED:
            continue
        if record.contig != contig:
            starts[count] = index
            count += 1
        elif record.position < position:
            return count, position, index
        contig, position = record.contig, record.position
    return count, position, -1
