"""The lines of plain sites in --all-sites: a shortcut to what records.py writes by default."""

import numpy as np

from streamcall.callers.calls import Calls
from streamcall.genome.contigs import LAST_LOCUS
from streamcall.jit import inline, kernel
from streamcall.jit.vectors import WIDTH
from streamcall.likelihood.sites import PlainSites
from streamcall.output.names import Names, make_names, put_name
from streamcall.output.vcf.records import (
    Layout,
    Lines,
    put_filter,
    put_lines_before,
    put_locus,
    put_record,
    room_for,
)
from streamcall.output.vcf.samples import USUAL_FIELDS, plain_pl
from streamcall.support.arrays import Bytes
from streamcall.support.dna import GENOTYPE_OF, LETTERS
from streamcall.support.formatting import COLON, COMMA, DOT, NEWLINE, TAB, ZERO, put_byte, put_small

_WORDS = make_names(["\tDP=", f"\t{':'.join(USUAL_FIELDS)}\t0/0:", ",0:", ":0,"])
_BEFORE_INFO, _BEFORE_DP, _BEFORE_GQ, _BEFORE_PL = range(4)


def format_with_plain(calls: Calls, between: Lines, contigs: Names, layout: Layout) -> bytes:
    """Like ``format_calls``, with each plain site's line after that of the record it follows."""
    text = np.empty(room_for(calls, contigs, layout) + len(between.text), np.uint8)
    return text[: _format(calls, between, contigs, layout, text)].tobytes()


@kernel
def _format(calls: Calls, between: Lines, contigs: Names, layout: Layout, text: Bytes) -> int:
    records, plain = calls.records, calls.plain
    at, line, place = 0, 0, plain.start
    for row in range(len(records)):
        at, line = put_lines_before(text, at, between, line, records[row].locus)
        at = put_record(text, at, calls, row, contigs, layout)
        end = records[row + 1].locus if row + 1 < len(records) else LAST_LOCUS
        while place < plain.end and plain.loci[place] < end:
            if plain.depths[place]:
                at = _put_site(text, at, plain, place, contigs, records[row].is_repeat)
            place += 1
    return put_lines_before(text, at, between, line, LAST_LOCUS)[0]


@inline
def _put_site(
    text: Bytes, at: int, plain: PlainSites, place: int, contigs: Names, is_repeat: bool
) -> int:
    calls, step = plain.calls[place // WIDTH], place % WIDTH
    reference, other, depth = plain.reference[place], calls.others[step], plain.depths[place]
    tenths, quality = calls.tenths[step], calls.qualities[step]
    heterozygote = plain_pl(plain, place, GENOTYPE_OF[reference, other])
    homozygote = plain_pl(plain, place, GENOTYPE_OF[other, other])
    at = put_locus(text, at, contigs, plain.loci[place])
    for letter in (DOT, LETTERS[reference] + 0, LETTERS[other] + 0):
        at = put_byte(text, put_byte(text, at, letter), TAB)
    at = put_byte(text, at, ZERO + tenths // 10)
    if tenths % 10:
        at = put_byte(text, put_byte(text, at, DOT), ZERO + tenths % 10)
    at = put_filter(text, put_byte(text, at, TAB), is_repeat)
    at = put_small(text, put_name(text, at, _WORDS, _BEFORE_INFO), depth)
    at = put_small(text, put_name(text, at, _WORDS, _BEFORE_DP), depth)
    at = put_small(text, put_byte(text, at, COLON), depth)
    at = put_small(text, put_name(text, at, _WORDS, _BEFORE_GQ), quality)
    at = put_small(text, put_name(text, at, _WORDS, _BEFORE_PL), heterozygote)
    at = put_small(text, put_byte(text, at, COMMA), homozygote)
    return put_byte(text, at, NEWLINE)
