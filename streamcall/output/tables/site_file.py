"""EIGENSTRAT's .snp and PLINK's .bim, which differ in the order of their first two columns."""

from typing import NamedTuple

import numpy as np

from streamcall.callers.calls import Calls
from streamcall.genome.contigs import POSITION_BITS, POSITION_MASK
from streamcall.genome.panel.sites import (
    CONTIG,
    FIRST_ALLELE,
    GENETIC,
    NAME,
    OTHER_ALLELES,
    is_known,
    listed_span,
)
from streamcall.jit import kernel
from streamcall.output.names import ContigNames, Names, put_contig
from streamcall.output.tables.rows import put_marker, snps_of
from streamcall.support.arrays import Bytes, Integers, as_array
from streamcall.support.dna import LETTERS
from streamcall.support.formatting import COMMA, DOT, NEWLINE, TAB, put_byte, put_bytes, put_integer
from streamcall.support.parsing import find_byte

_NO_GENETIC_POSITION = as_array(b"0.0")


class _SiteLayout(NamedTuple):
    contigs: Names
    coded_contigs: Names
    name_first: bool
    contig_as_listed: bool
    unknown_allele: int
    offsets: Integers  # as ContigNames.eigensoft_offsets, or none


def site_rows(calls: Calls, names: ContigNames, kind: str) -> bytes:
    rows, _ = snps_of(calls)
    layout = _SiteLayout(
        names.short if kind == "snp" else names.as_given,
        names.coded(kind),
        kind == "snp",
        kind == names.list_kind,
        ord("X" if kind == "snp" else "0"),
        names.eigensoft_offsets if kind == "snp" else np.empty(0, np.int64),
    )
    listed = int(calls.listed.table["ends"][:, -1].sum())
    text = np.empty(len(rows) * (2 * names.as_given.longest + 70) + listed, np.uint8)
    return text[: _format_sites(calls, rows, layout, text)].tobytes()


@kernel
def _format_sites(calls: Calls, rows: Integers, layout: _SiteLayout, text: Bytes) -> int:
    listed = calls.listed
    at = 0
    for row in rows:
        record = calls.records[row]
        offset = layout.offsets[record.locus >> POSITION_BITS] if len(layout.offsets) else -1
        for column in range(2):
            is_name = (column == 0) == layout.name_first
            start, end = listed_span(listed, row, NAME if is_name else CONTIG)
            if is_name and (start == end or (end == start + 1 and listed.text[start] == DOT)):
                at = put_marker(text, at, layout.contigs, calls, row)
            elif is_name or (layout.contig_as_listed and offset < 0):
                at = put_bytes(text, at, listed.text[start:end])
            else:
                at = put_contig(text, at, layout.coded_contigs, record.locus)
            at = put_byte(text, at, TAB)
        start, end = listed_span(listed, row, GENETIC)
        at = put_bytes(text, at, listed.text[start:end])
        at = put_bytes(text, at, _NO_GENETIC_POSITION) if start == end else at
        position = (record.locus & POSITION_MASK) + 1 + max(offset, 0)
        at = put_integer(text, put_byte(text, at, TAB), position)
        for allele in range(2):
            start, end = listed_span(listed, row, OTHER_ALLELES if allele else FIRST_ALLELE)
            given = listed.text[start : find_byte(listed.text, COMMA, start, end)]
            at = put_byte(text, at, TAB)
            if len(listed.table) == 0:
                at = put_byte(text, at, LETTERS[record.alleles[allele]])
            elif is_known(given):
                at = put_bytes(text, at, given)
            else:
                at = put_byte(text, at, layout.unknown_allele)
        at = put_byte(text, at, NEWLINE)
    return at
