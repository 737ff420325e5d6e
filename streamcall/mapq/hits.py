"""The alternative hits that XA lists as ``contig,+position,CIGAR,edits;``, and their bases."""

from typing import NamedTuple

import numpy as np

from streamcall.genome.contigs import MAX_POSITION, POSITION_BITS
from streamcall.jit import inline, kernel
from streamcall.mapq.genome import Genome
from streamcall.reads.batch import ReadBatch, empty_batch
from streamcall.reads.formats.records import (
    ABSENT,
    REVERSE,
    Fault,
    Records,
    measure_cigar,
    parse_cigar,
)
from streamcall.reads.under_reads import with_reference
from streamcall.support.arrays import Bytes, Integers, Row, Table, columns
from streamcall.support.formatting import COMMA, MINUS
from streamcall.support.hashing import hash_bytes
from streamcall.support.parsing import NOT_A_NUMBER, byte_at, find_byte, read_number

# Named as in RECORD where they mean the same, so that `measure_cigar` takes a hit too.
HIT = columns(
    contig=np.int64,  # a hash of the name
    position=np.int64,
    span=np.int64,
    edits=np.int64,
    first_base=np.int64,  # in Hits.bases; ABSENT if only its edit distance is known
    length=np.int32,
    first_cigar=np.int32,
    cigar_count=np.int32,
    flag=np.uint16,
    has_indel=np.bool_,
    fits_read=np.bool_,  # whether position and CIGAR describe the whole of SEQ
)

_SEMICOLON, _PLUS = b";+"
_SHORTEST_HIT = len("c,+1,1M,0")


class Hits(NamedTuple):
    starts: Integers  # (reads + 1,) where each read's hits start in `table`
    table: Table  # (hits,) of HIT
    cigars: Integers  # (operations,)
    bases: Bytes  # the reference under each base of the read, on the forward strand; N if none


def listed_hits(
    records: Records, rows: Integers, lines: Table, batch: ReadBatch, genome: Genome
) -> Hits:
    """The other hits that each read's XA tag lists.

    ``rows`` and ``lines`` have an entry for each read of the batch.
    """
    size = int((lines["hits_end"] - lines["hits_at"]).sum())
    hits = Hits(
        np.zeros(len(rows) + 1, np.int64),
        np.zeros(size // _SHORTEST_HIT + 1, HIT),
        np.empty(size // 2, np.uint32),
        np.empty(0, np.uint8),
    )
    if (read := _parse(records.data, lines, batch.reads, hits)) != ABSENT:
        raise records.error(
            rows[read], "XA is not a list of hits like chr1,+100,50M,1; align the reads again"
        )
    hits = hits._replace(table=hits.table[: hits.starts[-1]])
    return _with_bases(hits, genome) if genome.reference else hits


def _with_bases(hits: Hits, genome: Genome) -> Hits:
    table = hits.table
    contigs = np.where(table["fits_read"], genome.numbers_of(table["contig"]), ABSENT)
    loci = (contigs << POSITION_BITS) + table["position"]
    rows = genome.holds(contigs, table["position"])
    rows = rows[loci[rows].argsort()]
    lengths = table["length"][rows]
    table["first_base"][rows] = lengths.cumsum() - lengths

    places = empty_batch(len(rows), 0, lengths.sum(), with_md=False)._replace(cigars=hits.cigars)
    for column in ("first_base", "first_cigar", "cigar_count"):
        places.reads[column] = table[column][rows]
    places.reads["start"] = loci[rows]
    places.reads["end"] = genome.ends_of(contigs[rows])
    return hits._replace(bases=with_reference(places, genome.reference).md_bases)


@kernel
def _parse(data: Bytes, lines: Table, reads: Table, hits: Hits) -> int:
    """Returns the first read whose tag is malformed, or ABSENT."""
    count = cigars_used = 0
    for index in range(len(lines)):
        line, read = lines[index], reads[index]
        at = line.hits_at
        while at < line.hits_end:
            end = find_byte(data, _SEMICOLON, at, line.hits_end)
            hit = hits.table[count]
            hit.first_cigar, hit.first_base, hit.length = cigars_used, ABSENT, read.length
            if not _parse_hit(data[at:end], hit, hits.cigars):
                return index
            # For a read that it has trimmed, bwa writes the hits as if it had not.
            is_clipped = read.left_end > 0 or read.right_end < read.length - 1
            hit.fits_read = measure_cigar(hit, hits.cigars) == Fault.NONE and not is_clipped
            cigars_used += hit.cigar_count
            count += 1
            at = end + 1
        hits.starts[index + 1] = count
    return ABSENT


@inline
def _parse_hit(text: Bytes, hit: Row, cigars: Integers) -> bool:
    end = len(text)
    at = find_byte(text, COMMA, 0, end)
    if at == 0 or at + 1 >= end or byte_at(text, at + 1) not in (_PLUS, MINUS):
        return False
    hit.contig = hash_bytes(text, 0, at)
    hit.flag = REVERSE if byte_at(text, at + 1) == MINUS else 0
    position, at = read_number(text, at + 2, end)
    if not 0 <= position <= MAX_POSITION or at == end or byte_at(text, at) != COMMA:
        return False
    hit.position = position - 1
    cigar_end = find_byte(text, COMMA, at + 1, end)
    if not parse_cigar(text, at + 1, cigar_end, hit, cigars):
        return False
    hit.edits, at = read_number(text, cigar_end + 1, end)
    return bool(hit.edits != NOT_A_NUMBER and at == end)
