"""Damage at the last base of each molecule, read by read."""

import collections

import pysam

from tests.naive.likelihoods import COMPLEMENT


def terminal_damage(reads, fasta, min_mapq=20, min_baseq=13):
    """5' C>T, 3' C>T and 3' G>A."""
    counts = collections.Counter()
    with pysam.AlignmentFile(reads) as alignments, pysam.FastaFile(fasta) as reference:
        for read in alignments:
            if read.flag & 0xF04 or read.mapping_quality < min_mapq:
                continue
            ends = [read.query_alignment_start, read.query_alignment_end - 1]
            start, end = ends[::-1] if read.is_reverse else ends
            places = dict(read.get_aligned_pairs(matches_only=True))
            shown = {3 if read.is_read2 else 5: start} if read.is_paired else {5: start, 3: end}
            for name, at in shown.items():
                if at in places and read.query_qualities[at] >= min_baseq:
                    pair = reference.fetch(read.reference_name, places[at], places[at] + 1).upper()
                    pair += read.query_sequence[at]
                    is_flipped = read.is_reverse != (read.is_paired and read.is_read2)
                    counts[name, pair.translate(COMPLEMENT) if is_flipped else pair] += 1
    return [
        counts[end, pair] / max(sum(counts[end, pair[0] + base] for base in "ACGT"), 1)
        for end, pair in ((5, "CT"), (3, "CT"), (3, "GA"))
    ]
