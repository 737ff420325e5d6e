"""BAM whose records run on from block to block, as htsjdk writes it."""

import gzip
import struct

import pytest

from streamcall import InputError
from streamcall.support import bgzf
from streamcall.support.threads import Workers
from tests.helpers.running import lines_of

OPTIONS = {"profile": "double-stranded", "buffer_size": 70_000, "threads": 3}


def packed(*parts):
    """Each part starts a block."""
    blocks = [b"".join(bgzf.deflate_stream([part], Workers(1))) for part in parts]
    return b"".join(one.removesuffix(bgzf.END_OF_FILE) for one in blocks) + bgzf.END_OF_FILE


def record_starts(data):
    at = 8 + struct.unpack_from("<i", data, 4)[0]
    contigs, at = struct.unpack_from("<i", data, at)[0], at + 4
    for _ in range(contigs):
        at += 8 + struct.unpack_from("<i", data, at)[0]
    while at < len(data):
        yield at
        at += 4 + struct.unpack_from("<i", data, at)[0]


def test_any_cut_into_blocks_gives_the_same_calls(simulated):
    data = gzip.decompress(simulated.bam.read_bytes())
    expected = lines_of(simulated.bam, simulated.fasta, profile="double-stranded")
    # Whole records at first, then cuts inside them, and then whole records again.
    cuts = [*record_starts(data)][::300]
    cuts = [0, *(cut + 9 * (30 < index < 60) for index, cut in enumerate(cuts)), len(data)]
    mixed = packed(*(data[start:end] for start, end in zip(cuts, cuts[1:], strict=False)))  # noqa: RUF007
    for bam in (packed(data), mixed):
        assert lines_of(bam, simulated.fasta, **OPTIONS) == expected


def test_a_fault_names_its_own_record(simulated):
    data = bytearray(gzip.decompress(simulated.bam.read_bytes()))
    struct.pack_into("<i", data, [*record_starts(data)][9_999] + 4, 77)
    with pytest.raises(InputError, match=r"record 10000 .*contig is not in the header"):
        lines_of(packed(bytes(data)), simulated.fasta, **OPTIONS)
