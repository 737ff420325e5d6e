"""Reads at the place that the aligner chose, with the reference under each base."""

import numpy as np

from streamcall.genome.contigs import POSITION_BITS
from streamcall.mapq.genome import Genome
from streamcall.reads.batch import ReadBatch
from streamcall.reads.formats.decode import decode
from streamcall.reads.formats.md_tags import fill_md_bases
from streamcall.reads.formats.records import Records
from streamcall.reads.under_reads import fill_equals, with_reference
from streamcall.support.arrays import Integers


def placed_reads(records: Records, rows: Integers, genome: Genome) -> tuple[Integers, ReadBatch]:
    """The rows in the batch's order, and the batch."""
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
