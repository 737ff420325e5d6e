"""The FASTA of --ancestral, and the check that it is in the reference's coordinates.

An aligned outgroup differs from the reference at well under half of the sites. A sequence that is
shifted by even one base differs at about three in four.
"""

import contextlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from streamcall.errors import InputError, UsageError, warn
from streamcall.genome.chromosomes import Organelles
from streamcall.genome.contigs import Contigs, locus_of, some_names
from streamcall.genome.reference import Reference
from streamcall.genome.regions import Intervals
from streamcall.support.arrays import Bytes, Flags, Integers
from streamcall.support.dna import N

_REMEDY = "give the ancestor in the reference's coordinates"
_PROBE, _PROBES, _FEWEST_PROBES = 1000, 1000, 10  # bases in each; in all; and on a long contig
_MOST_CONTIGS = 200
_FEWEST_SITES = 50  # to judge by; at 30% of true differences, 1 in 1,000 then looks unrelated
_MOST_UNRELATED = 0.05  # of a contig's probes, as an alignment has some wrong stretches
_LONG_CONTIG, _LARGE_SHARE = 1_000_000, 0.01


def open_ancestor(
    path: Path, contigs: Contigs, source: str, files: contextlib.ExitStack
) -> Reference:
    """Open the FASTA, to be closed with ``files``, and match its contigs with the reads'."""
    if not contigs.declared:
        raise UsageError("--ancestral needs the contigs first; give -f, or keep the header (-h)")
    ancestor, lengths = Reference(path, remedy=_REMEDY), contigs.declared_lengths()
    files.callback(ancestor.close)
    ancestor.take_names(lengths)
    ancestor.attach(contigs, source)
    lacking = [name for name in lengths if name not in ancestor.lengths]
    if (share := sum(map(lengths.__getitem__, lacking)) / sum(lengths.values())) > 0.01:
        warn(f"{path}: lacks {some_names(lacking)}, so {share:.0%} of the genome is left out")
    return ancestor


def compare_with_reference(
    ancestor: Reference,
    reference: Reference,
    contigs: Contigs,
    chosen: Intervals,
    organelles: Organelles,
) -> None:
    """Probe the nuclear contigs, evenly over their ``chosen`` sites, and refuse a misfit."""
    starts = np.arange(contigs.declared) * locus_of(1)
    firsts = chosen.sites_before(starts)
    sizes = chosen.sites_before(starts + contigs.lengths[: contigs.declared]) - firsts
    before_range = chosen.sites_before(chosen.starts[:-1])
    largest = np.argsort(-sizes, kind="stable")[:_MOST_CONTIGS].tolist()
    probed = [contig for contig in sorted(largest) if sizes[contig] and contig not in organelles]
    total, misfits = int(sizes[probed].sum()), {}
    for contig in probed:
        size = int(sizes[contig])
        count = min(max(_PROBES * size // total, _FEWEST_PROBES), -(-size // _PROBE))
        ranks = firsts[contig] + np.arange(count) * size // count
        at = before_range.searchsorted(ranks, "right") - 1
        # Whole stretches, as targets may be just the sites that are known to differ.
        loci = (chosen.starts[at] + ranks - before_range[at])[:, None] + np.arange(_PROBE)
        bases = (one.bases_at(loci.ravel()).reshape(loci.shape) for one in (ancestor, reference))
        compared, differing = (one.sum(axis=1) for one in differences(*bases))
        wrong = is_unrelated(compared, differing)
        if wrong.sum() > max(_MOST_UNRELATED * (compared >= _FEWEST_SITES).sum(), 1):
            compared, differing = compared[wrong], differing[wrong]
        if is_unrelated(compared.sum(), differing.sum()):
            misfits[contig] = differing.sum() / compared.sum()
    refuse_misfits(ancestor.path, contigs, misfits, {one: int(sizes[one]) for one in probed})
    if misfits:
        warn(f"{_describe(ancestor.path, contigs, misfits)}; leave those sites out with --mask")


def differences(ancestral: Bytes, reference: Bytes) -> tuple[Flags, Flags]:
    """Where both bases are known, and where they also differ."""
    are_known = (ancestral != N) & (reference != N)
    return are_known, are_known & (ancestral != reference)


def is_unrelated(compared: Integers, differing: Integers) -> Flags:
    """Whether so many differences among so many sites show that two sequences are not aligned."""
    return (compared >= _FEWEST_SITES) & (2 * differing > compared)


def refuse_misfits(
    path: object, contigs: Contigs, misfits: Mapping[int, float], sizes: Mapping[int, int]
) -> None:
    """Raise InputError, unless the contigs that do not fit are a few small ones.

    By contig, ``misfits`` has the share of bases that differ, and ``sizes`` the sites in use.
    """
    lost = sum(sizes[contig] for contig in misfits)
    if misfits and lost >= min(_LONG_CONTIG, _LARGE_SHARE * sum(sizes.values())):
        raise InputError(f"{_describe(path, contigs, misfits)}; {_REMEDY}")


def _describe(path: object, contigs: Contigs, misfits: Mapping[int, float]) -> str:
    names = some_names(contigs.names[contig] for contig in misfits)
    return (
        f"{path}: in stretches of {names}, {np.mean([*misfits.values()]):.0%} of its bases differ "
        "from the reference's, which is too many for an aligned ancestor"
    )
