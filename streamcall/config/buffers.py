"""How much each stage takes in at a time. Larger pieces spare Python, but each thread holds a few.

None of these sizes changes a result.
"""

from streamcall.config.options import Options
from streamcall.config.outputs import SiteSet

_LEAST_READ = 1 << 15
_BY_SITE = {"consensus", "kinship", "roh", "saf", "sfs", "psmcfa"}  # hold values for each site
_MANY_SAMPLES = 100  # among which nearly every site has a mismatch


def _whole(options: Options) -> int:
    return options.buffer_size * 2 // min(max(options.thread_count, 2), 8)


def _for_the_job(options: Options) -> int:
    # These need the memory for a whole window's sites, or for haplotypes.
    share = 5 if options.called_sites > SiteSet.VARIANTS else 2 if options.calls_indels else 1
    if options.outputs.keys() & _BY_SITE:
        share = 5
    return _whole(options) // share


def input_bytes(options: Options, inputs: int) -> int:
    """Of each input, once it is inflated."""
    size = _for_the_job(options)
    return max(size // inputs, min(size, _LEAST_READ))


def merged_bases(options: Options) -> int:
    return _for_the_job(options) // 2


def tile_bases(options: Options, samples: int) -> int:
    # A site takes several times the memory when it is written.
    writes_most = options.called_sites > SiteSet.VARIANTS or samples > _MANY_SAMPLES
    size = _for_the_job(options) // (4 if writes_most else 2)
    return size * (1 + samples // 600)  # or tiles would be narrower than a read


def learning_tile_bases(options: Options) -> int:
    """This leaves memory for the reads that are held."""
    return max(_whole(options) // 6, 8)
