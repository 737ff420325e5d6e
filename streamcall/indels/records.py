"""The REF and ALT text of indel records, once it is known which alleles they keep."""

import numpy as np

from streamcall.callers.alleles import NON_REF
from streamcall.genome.panel.sites import FIRST_ALLELE, KNOWN_ALLELES, OTHER_ALLELES, KnownAlleles
from streamcall.indels.alleles import BEFORE, MAX_GAP
from streamcall.jit import inline, kernel
from streamcall.support.arrays import Bytes, Table, as_array
from streamcall.support.dna import LETTERS
from streamcall.support.formatting import COMMA, put_byte, put_bytes

_NON_REF = as_array(b"<NON_REF>")


def spell_alleles(records: Table, alleles: Table, references: Bytes) -> KnownAlleles:
    """REF is just as long as the longest deletion needs, so the records are normalised."""
    listed = KnownAlleles(
        np.zeros(len(records), KNOWN_ALLELES), np.empty(len(records) * 10 * (MAX_GAP + 2), np.uint8)
    )
    _spell(records, alleles, references, listed)
    return listed


@kernel
def _spell(records: Table, alleles: Table, references: Bytes, listed: KnownAlleles) -> None:
    at = 0
    for row in range(len(records)):
        record, out = records[row], listed.table[row]
        own, reference = alleles[record.site], references[record.site, BEFORE:]
        longest = 1
        for code in record.alleles[1 : record.allele_count]:
            longest = longest if code == NON_REF else max(longest, own[code].replaced)
        out.at = at
        at = _put_bases(listed.text, at, reference[:longest])
        out.ends[FIRST_ALLELE] = at - out.at
        for index in range(1, record.allele_count):
            at = put_byte(listed.text, at, COMMA) if index > 1 else at
            if record.alleles[index] == NON_REF:
                at = put_bytes(listed.text, at, _NON_REF)
            else:
                allele = own[record.alleles[index]]
                at = _put_bases(listed.text, at, allele.bases[: allele.length])
                at = _put_bases(listed.text, at, reference[allele.replaced : longest])
        out.ends[OTHER_ALLELES] = at - out.at


@inline
def _put_bases(text: Bytes, at: int, bases: Bytes) -> int:
    for base in bases:
        at = put_byte(text, at, LETTERS[base])
    return at
