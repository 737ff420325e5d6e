"""How much each stage takes in at a time. Larger pieces spare Python, but each thread holds a few.

None of these sizes changes a result.
"""

from typing import NamedTuple

from streamcall.config.options import Options
from streamcall.config.outputs import OUTPUTS, SiteSet

_BASES_PER_SITE = 4
_LEAST_READ = 1 << 15
_FEW_INPUTS = 64  # each of more is read on the main thread, to spare memory
_MANY_SAMPLES = 100  # among which nearly every site has a mismatch
_FULL_TILE = 1000  # samples, whose tile takes a whole buffer and is about 500 sites wide


def _whole(options: Options) -> int:
    """More threads hold more pieces. But the smaller those are, the more all wait for Python."""
    return options.buffer_size * (4 if options.thread_count <= 2 else 3) // 4


def _for_the_job(options: Options) -> int:
    """Some need the memory for a whole window's sites, or for haplotypes."""
    if any(OUTPUTS[name].by_site for name in options.outputs):
        return _whole(options) // 5
    is_heavy = options.called_sites > SiteSet.VARIANTS or options.calls_indels
    return _whole(options) // (2 if is_heavy else 1)


def input_bytes(options: Options, inputs: int) -> int:
    """Of each input, once it is inflated."""
    size = _for_the_job(options)
    return max(size // inputs, min(size, _LEAST_READ * (4 if inputs <= _FEW_INPUTS else 1)))


def inputs_ahead(options: Options, inputs: int) -> int:
    """How many pieces of each input the workers may have in hand. Reading is a third of a job."""
    return 0 if inputs > _FEW_INPUTS else 1 if inputs > 1 else max(options.thread_count // 2, 2)


def batches_ahead(options: Options) -> int:
    """How many batches of each input the workers may have in hand to decode."""
    return 1 + options.thread_count // 8


def calls_ahead(options: Options) -> int:
    """How many pieces may be in hand to call, and how many more to write."""
    return max(options.thread_count // 2, 1)


def least_batch_bases(options: Options, inputs: int) -> int:
    return input_bytes(options, inputs) // 8


def merged_bases(options: Options) -> int:
    return _for_the_job(options) // 2


class TileSize(NamedTuple):
    """A tile is full once it has so many bases, or so many sites."""

    bases: int
    sites: int


def tile_size(options: Options, samples: int) -> TileSize:
    # A site takes about so many times the memory of a base. A gVCF keeps little of most sites.
    is_written = options.called_sites > SiteSet.VARIANTS and not options.gvcf and samples == 1
    bases = _tile_bases(options, samples)
    return TileSize(bases, bases // ((10 if is_written else _BASES_PER_SITE) * samples) + 1)


def _tile_bases(options: Options, samples: int) -> int:
    size = _for_the_job(options)
    if samples == 1:
        return size if size == _whole(options) or options.gvcf else size // 2
    # A site takes several times the memory when it is written.
    writes_all = options.called_sites > SiteSet.VARIANTS
    size //= 4 if writes_all or samples > _MANY_SAMPLES else 2
    # Some work is done for each sample of each tile, so more samples must not narrow the tiles.
    return max(size, _whole(options) * samples // _FULL_TILE // (4 if writes_all else 1))


def learning_tile_size(options: Options) -> TileSize:
    """This leaves memory for the reads that are held."""
    bases = max(_whole(options) // 6, 8)
    return TileSize(bases, bases // _BASES_PER_SITE)
