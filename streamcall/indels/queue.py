"""Put indels and SNPs in order. Indels are called with their tile; SNPs may wait for a window."""

from collections import deque
from collections.abc import Iterable, Iterator

from streamcall.callers.calls import Calls, Piece

# Counts how often the reads have gone back to an earlier contig. Within one pass, loci ascend.
ContigPass = int


class IndelQueue:
    """Holds indel calls until the SNPs around them are called too."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[ContigPass, Calls]] = deque()

    def add(self, contig_pass: ContigPass, indels: Calls | None) -> None:
        """Queue a tile's indels. This must come before any of its SNPs are woven."""
        if indels is not None:
            self._waiting.append((contig_pass, indels))

    def woven_into(self, snps: Iterable[tuple[ContigPass, Calls]]) -> Iterator[Piece]:
        """The SNPs with the queued indels among them, as pieces that are not empty."""
        for contig_pass, calls in snps:
            if len(calls.records):
                yield from self._weave(contig_pass, calls)
        for _, indels in self._waiting:
            yield Piece(indels.take(slice(0)), indels)

    def _weave(self, contig_pass: ContigPass, snps: Calls) -> Iterator[Piece]:
        while self._waiting and len(snps.records):
            own_pass, indels = self._waiting[0]
            loci, snp_loci = indels.records["locus"], snps.records["locus"]
            if (own_pass, loci[0]) > (contig_pass, snp_loci[-1]):
                break
            # Of the two, the one that ends first is written whole, with the other's start.
            count = (
                len(loci) if own_pass < contig_pass else loci.searchsorted(snp_loci[-1], "right")
            )
            snp_count = 0 if own_pass < contig_pass else snp_loci.searchsorted(loci[-1], "right")
            yield Piece(snps.take(slice(snp_count)), indels.take(slice(count)))
            snps = snps.take(slice(snp_count, None))
            self._waiting.popleft()
            if count < len(loci):
                self._waiting.appendleft((own_pass, indels.take(slice(count, None))))
        if len(snps.records):
            yield Piece(snps)
