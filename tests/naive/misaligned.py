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


def garbled_end(read, reference, anchor, direction):
    first, last = read.position - 1, read.position + read.span - 2
    is_near = abs((last if direction > 0 else first) - anchor) < REACH
    if not (first <= anchor <= last and is_near and set(read.cigar) & set("IDS")):
        return set()
    end = [
        (i, at) for block in blocks_of(read) for i, at in block if (at - anchor) * direction >= 0
    ]
    gaps = {
        next(pair for pair in end if pair[0] >= index)
        for code, _, index, _ in columns(read)
        if code in "ID" and end and end[0][0] < index <= end[-1][0]
    }
    known = [(read.sequence[i], reference[at]) for i, at in end]
    known = [pair for pair in known if set(pair) <= set("ACGT")]
    matches = sum(seen == expected for seen, expected in known)
    odds = 0.01 * 5 ** (len(known) - matches + len(gaps)) * (0.85 / 0.97) ** matches
    return set(end) if odds > 1 else set()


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
        for contig, anchor, direction in list(flanks):
            if contig == read.contig and flanks[contig, anchor, direction]:
                void |= garbled_end(read, reference, anchor, direction)
        yield from (f"{read.contig}:{at + 1}" for i, at in void if read.sequence[i] != "N")
