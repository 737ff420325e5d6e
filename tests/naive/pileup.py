"""A pileup, one base at a time, straight from the definitions."""

from collections import defaultdict
from typing import NamedTuple


class Seen(NamedTuple):
    base: str
    previous: str  # the neighbour sequenced before it, as on the reference strand
    quality: int
    cycle: int
    distance_to_fragment_end: int
    mapq: int
    reverse: bool
    second: bool
    paired: bool
    group: str


def observations(read):
    """(0-based position, Seen) for each aligned base."""
    codes = "".join(code * length for length, code in read.operations)
    on_read = [code for code in codes if code in "MIS=X"]
    unclipped = [index for index, code in enumerate(on_read) if code != "S"]
    count = len(unclipped)
    fragment = count
    if read.flag & 3 == 3 and read.template_length:
        fragment = max(abs(read.template_length) + codes.count("I") - codes.count("D"), 1)
    reverse = bool(read.flag & 16)
    padded = f"N{read.sequence}N"
    index, position = 0, read.position - 1
    for code in codes:
        if code in "M=X":
            i = index - unclipped[0]
            cycle, distance_to_fragment_end = (
                (count - 1 - i, fragment - count + i) if reverse else (i, fragment - 1 - i)
            )
            previous = padded[index + 2 if reverse else index]
            details = (
                read.quality[index],
                cycle,
                max(distance_to_fragment_end, 0),
                read.mapq,
                reverse,
            )
            role = read.flag & 129 == 129, bool(read.flag & 1)
            yield position, Seen(read.sequence[index], previous, *details, *role, read.group)
        index += code in "MIS=X"
        position += code in "MDN=X"


def pileup(reads, min_mapq=20, min_baseq=13, trim5=0, trim3=0, keep_overlaps=False):
    """{(contig, position): molecules}. A molecule is a list of one Seen, or two from mates."""
    sites = defaultdict(lambda: defaultdict(list))
    for number, read in enumerate(reads):
        if read.flag & 0xF04 or read.mapq < min_mapq:
            continue
        for position, seen in observations(read):
            from5, from3 = (
                (seen.distance_to_fragment_end, seen.cycle)
                if seen.second
                else (seen.cycle, seen.distance_to_fragment_end)
            )
            if seen.base != "N" and seen.quality >= min_baseq and from5 >= trim5 and from3 >= trim3:
                sites[read.contig, position][number if keep_overlaps else read.name].append(seen)
    return {site: list(molecules.values()) for site, molecules in sites.items()}
