"""The ends of reads that fit another read's indel better than the reference."""

from collections import defaultdict

REACH = 64


def columns(read):
    """(operation, index in the read, 0-based position) at each step of the CIGAR."""
    index, position = 0, read.position - 1
    for length, code in read.operations:
        yield code, length, index, position
        index += length * (code in "MIS=X")
        position += length * (code in "MDN=X")


def flanks_of(reads):
    """{(contig, anchor, direction): [bases]}, from the read with the best bases for each gap."""
    best = {}
    for read in reads:
        for code, length, index, position in columns(read):
            inserted, deleted = length * (code == "I"), length * (code == "D")
            start = read.position - 1
            if code in "ID" and start < position and position + deleted < start + read.span:
                for anchor, direction, indexes in (
                    (position, 1, range(index, len(read.sequence))),
                    (position + deleted - 1, -1, range(index + inserted - 1, -1, -1)),
                ):
                    key = (read.contig, anchor, direction, inserted - deleted)
                    quality = sum(read.quality[i] for i in indexes[:REACH])
                    if quality > best.get(key, (-1,))[0]:
                        best[key] = quality, [read.sequence[i] for i in indexes[:REACH]]
    flanks = defaultdict(list)
    for key, (_, bases) in best.items():
        flanks[key[:3]].append(bases)
    return flanks


def blocks_of(read):
    """Runs of aligned bases, each a list of (index, position)."""
    blocks = [[]]
    for code, length, index, position in columns(read):
        if code in "M=X":
            blocks[-1] += [(index + step, position + step) for step in range(length)]
        else:
            blocks.append([])
    return [block for block in blocks if block]


def misaligned_positions(case):
    reads = [read for read in case.reads if read.mapq >= 20 and not read.flag & 0xF04]
    flanks = flanks_of(reads)
    for read in reads:
        reference = case.contigs[read.contig].upper()
        void = set()
        for direction, outward in ((1, blocks_of(read)[-1]), (-1, blocks_of(read)[0][::-1])):
            for cut in range(max(1, len(outward) - REACH), len(outward)):
                end = outward[cut:]
                for bases in flanks[read.contig, end[0][1], direction]:
                    gain = sum(
                        read.quality[i]
                        * ((read.sequence[i] != reference[at]) - (read.sequence[i] != other))
                        for (i, at), other in zip(end, bases, strict=False)
                        if {read.sequence[i], reference[at], other} <= set("ACGT")
                    )
                    void |= set(end) if gain > 0 else set()
        yield from (f"{read.contig}:{at + 1}" for i, at in void if read.sequence[i] != "N")
