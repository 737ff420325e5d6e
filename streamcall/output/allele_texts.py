"""The alleles of a record that are more than single bases."""

from streamcall.genome.panel.sites import FIRST_ALLELE, OTHER_ALLELES, KnownAlleles
from streamcall.support.streams import to_text


def allele_texts(listed: KnownAlleles, row: int) -> list[str]:
    """REF, then each ALT."""
    site = listed.table[row]
    text, ends = listed.text[site["at"] :], site["ends"].tolist()
    spans = (slice(ends[field - 1], ends[field]) for field in (FIRST_ALLELE, OTHER_ALLELES))
    first, others = (to_text(text[span].tobytes()) for span in spans)
    return [first, *others.split(",")]
