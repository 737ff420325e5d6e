"""What passes from the tiles to the caller: each tile's calls, and each window as it ends."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from streamcall.diversity.windows import Window, Windows
from streamcall.indels.queue import ContigPass
from streamcall.likelihood.engine import SiteLikelihoods
from streamcall.pileup.pileup import Pileup
from streamcall.pipeline.calling import TileCalls
from streamcall.summaries.collection import Parts
from streamcall.support.arrays import Table

Step = tuple[ContigPass, Window | TileCalls]


class AnalysedTile(NamedTuple):
    pileup: Pileup  # without its bases, which take most of the memory
    likelihoods: list[SiteLikelihoods]  # by sample, if they are needed
    parts: Parts  # for the summaries
    calls: TileCalls | None
    bins: Table | None  # the evidence of repeats, if they are looked for


def in_windows(tiles: Iterable[AnalysedTile], windows: Windows) -> Iterator[Step]:
    contig_pass = reached = 0
    for pileup, likelihoods, _, calls, _ in tiles:
        if pileup.span[0] < reached:
            yield from ((contig_pass, window) for window in windows.finish())
            contig_pass += 1
        reached = pileup.span[1]
        if calls:
            yield contig_pass, calls
        ended = windows.add(likelihoods, calls.held if calls else None)
        yield from ((contig_pass, window) for window in ended)
    yield from ((contig_pass, window) for window in windows.finish())
