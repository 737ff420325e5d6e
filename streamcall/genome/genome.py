"""All that a run knows of the genome, whatever kind of input it calls from."""

import contextlib
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamcall.config.options import Options
from streamcall.errors import UsageError
from streamcall.genome import regions
from streamcall.genome.ancestor import compare_with_reference, open_ancestor
from streamcall.genome.chromosome_codes import Place, eigensoft_places
from streamcall.genome.chromosomes import Organelles, SexChromosomes, named_by_user
from streamcall.genome.contig_names import NameMatcher, counterparts
from streamcall.genome.contigs import (
    LAST_LOCUS,
    MAX_POSITION,
    POSITION_BITS,
    POSITION_MASK,
    Contigs,
    check_name,
    locus_of,
)
from streamcall.genome.panel.frequencies import Frequencies
from streamcall.genome.panel.store import Panel
from streamcall.genome.ploidy import Ploidy
from streamcall.genome.reference import Reference
from streamcall.support.arrays import Flags, Integers
from streamcall.support.threads import Workers

if TYPE_CHECKING:
    from streamcall.genome.genetic_map import GeneticMap
    from streamcall.genome.haplotypes.store import HaplotypePanel

Lengths = dict[str, int]  # of the contigs that a header declares, in its order

# Up to this many listed sites, the reads between them are skipped. With more, few lie between.
_SPARSE_PANEL = 2_000_000
_CIRCLE, _LONGEST_CIRCLE = "--consensus-circle", 20_000_000


class Headers(NamedTuple):
    """What the inputs say of themselves before their first record."""

    source: str  # their name in messages
    contigs: Contigs  # from ``shared_contigs``
    are_present: bool  # each input declares its contigs, and so their order
    samples: list[str]
    cohort: list[str]  # the samples that options may name, if those are more
    samples_by_input: list[int]  # how many each holds

    def how_to_part(self) -> str:
        """The remedy where only one sample is taken."""
        if max(self.samples_by_input) == 1:
            return "run each on its own"
        return "run each on its own, after `samtools split` has parted the read groups"

    def why_one_sample(self, options: Options) -> str:
        """The cause and the remedy, where several samples are needed."""
        if options.sample is not None:
            return "--sample pools all reads as one; leave it out"
        if (inputs := len(self.samples_by_input)) > 1:
            return (
                f"all {inputs} inputs have the sample name {self.samples[0]}; if they are of "
                "different individuals, give each its own SM, as with `samtools addreplacerg`"
            )
        remedy = "give their files together"
        if not self.are_present:
            remedy += ", or keep the SAM header (-h), which names them"
        return f"there is one; {remedy}"


class Genome:
    """The contigs, the reference, the regions, ploidy, and what is known of sites.

    It holds open files, so a summary, which may be pickled, must not keep it.
    """

    def __init__(
        self,
        options: Options,
        reference: Reference | None,
        headers: Headers,
        files: contextlib.ExitStack,
        shard: tuple[int, int] | None = None,
    ) -> None:
        """Read the files that the options name. Those that stay open are closed with ``files``.

        A ``shard`` is a range of loci, outside which nothing is called.
        """
        self.reference, self.contigs = reference, headers.contigs
        self.source, self.has_declared_order = headers.source, headers.are_present
        contigs = self.contigs
        named = named_by_user(options.chromosomes, contigs)
        self.organelles = Organelles(contigs, reference, named)
        self.sex_chromosomes = SexChromosomes(contigs, reference, named)

        # The sites to call in all shards together, and those that the mask alone leaves.
        self.all_shards, self.unmasked = regions.select(
            contigs, options.region, options.targets, options.mask
        )
        self.shard = (shard[0], shard[1]) if shard else (0, LAST_LOCUS)
        self.intervals = self.all_shards  # the sites that this run piles up
        if shard:
            self.intervals = regions.within_shard(self.all_shards, shard, contigs)
        self.is_restricted = bool(shard or options.region or options.targets is not None)
        self.is_whole = not (self.is_restricted or options.mask)
        self.skips_unlisted = False

        self.ploidy = Ploidy(options, contigs, headers.samples, headers.cohort)
        self.panel = self.frequencies = self.ancestral = None
        if options.alleles is not None:
            with_frequencies = options.prior == "frequencies"
            self.panel = Panel(
                options.alleles, contigs, self.intervals, files, with_frequencies=with_frequencies
            )
        self.has_sparse_panel = bool(self.panel and self.panel.size <= _SPARSE_PANEL)
        if options.frequencies is not None:
            self.frequencies = Frequencies(
                options.frequencies, contigs, self.intervals, files, dict(self.sex_chromosomes)
            )
        if options.ancestral is not None:
            self.ancestral = open_ancestor(Path(options.ancestral), contigs, self.source, files)
            if reference:
                compare_with_reference(
                    self.ancestral, reference, contigs, self.all_shards, self.organelles
                )
        self.circles = _circles(options.consensus_circle, contigs, reference)
        self.haplotypes: HaplotypePanel | None = None
        self.genetic_map: GeneticMap | None = None

    def open_haplotypes(
        self,
        options: Options,
        flanks: tuple[int, int],
        files: contextlib.ExitStack,
        workers: Workers,
    ) -> None:
        """Open the panel and the map, for the shard and so many bases before and after it."""
        from streamcall.genome.genetic_map import GeneticMap
        from streamcall.genome.haplotypes.store import HaplotypePanel

        within = self.all_shards
        if self.shard != (0, LAST_LOCUS):
            within = regions.within_shard(within, widened(self.shard, *flanks), self.contigs)
        self.haplotypes = HaplotypePanel(options.haplotypes, self.contigs, within, files, workers)
        self.genetic_map = GeneticMap(options.genetic_map, self.contigs)

    @property
    def has_organelles(self) -> bool:
        """Whether some site to call, in any shard, may lie in an organelle."""
        return not self.contigs.declared or bool(self._has_sites(self.organelles.declared()).any())

    @property
    def has_nucleus(self) -> bool:
        """Whether some site to call, in any shard, may lie outside the organelles."""
        contigs = np.flatnonzero(self._has_sites(range(self.contigs.declared))).tolist()
        return not self.contigs.declared or any(one not in self.organelles for one in contigs)

    def _has_sites(self, contigs: Sequence[int]) -> Flags:
        starts, called = np.array(contigs, np.int64) << POSITION_BITS, self.all_shards
        return called.starts[called.ends.searchsorted(starts, "right")] < starts + locus_of(1)

    def is_autosome(self, contig: int) -> bool:
        return contig not in self.sex_chromosomes and contig not in self.organelles

    def on_autosomes(self, loci: Integers) -> Flags:
        contigs, each = np.unique(loci >> POSITION_BITS, return_inverse=True)
        return np.array([*map(self.is_autosome, contigs.tolist())], bool)[each]

    @functools.cached_property
    def eigensoft_places(self) -> dict[str, Place]:
        """Where a .snp file puts each declared contig whose name EIGENSOFT does not take."""
        return eigensoft_places(self.contigs.declared_lengths())

    def skip_unlisted_sites(self) -> None:
        """From now on, pile up only the sites of --alleles, if there are few enough."""
        if self.panel and self.has_sparse_panel:
            self.intervals, self.skips_unlisted = self.panel.intervals(), True

    def sites_to_read(self) -> regions.Intervals:
        """The sites whose reads are used: those that are piled up, and any listed beside a shard.

        A read across a cut may cover only such a site, and still count in this shard.
        """
        if not (self.panel and self.skips_unlisted) or self.shard == (0, LAST_LOCUS):
            return self.intervals
        loci = self.panel.loci_between(0, LAST_LOCUS)
        starts = np.append(loci[self.all_shards.holds(loci)], LAST_LOCUS)
        return regions.Intervals(starts, starts + 1)

    def owns(self, starts: Integers, ends: Integers) -> Flags:
        """Which ranges of loci have their first site to call in this shard, so count only here."""
        called = self.all_shards
        first = np.maximum(starts, called.starts[called.ends.searchsorted(starts, "right")])
        return (self.shard[0] <= first) & (first < np.minimum(ends, self.shard[1]))


def widened(shard: tuple[int, int], before: int, after: int) -> tuple[int, int]:
    """A shard with more bases at each end at which it cuts a contig."""
    start, end = shard
    is_cut = end & POSITION_MASK and end < LAST_LOCUS - 1
    return start - min(before, start & POSITION_MASK), end + after if is_cut else end


def shared_contigs(
    headers: Sequence[Lengths],
    reference: Reference | None,
    source: str,
    unread: Sequence[Lengths] = (),
) -> Contigs:
    """One list of contigs for all inputs and the reference, however each names and orders them.

    Names and order are those of the first header, and lengths the reference's.
    An input that gives a contig another length is refused only if it has a usable read there.
    Contigs that only the ``unread`` headers declare come last, so they renumber no other.
    """
    lengths = headers[0]
    aliases: dict[str, str] = {}
    for header in {id(one): one for one in headers[1:] if one is not headers[0]}.values():
        aliases |= counterparts(header, lengths)
        lengths = _woven(lengths, {aliases.get(name, name): one for name, one in header.items()})
    for header in {id(one): one for one in unread}.values():
        aliases |= counterparts(header, lengths)
        lengths = lengths | {
            name: one for name, one in header.items() if name not in lengths and name not in aliases
        }
    if reference:
        reference.take_names(lengths)
        if not all((*headers, *unread)):
            for name in reference.lengths:
                check_name(name, str(reference.path))
            lengths = lengths | reference.lengths if all(headers) else reference.lengths | lengths
    known = reference.lengths if reference else {}
    contigs = Contigs((name, known.get(name, one)) for name, one in lengths.items())
    contigs.numbers |= {alias: contigs.numbers[name] for alias, name in aliases.items()}
    if reference:
        reference.attach(contigs, source)
    return contigs


def _woven(known: Lengths, more: Lengths) -> Lengths:
    """Both lists as one. A new contig goes before the known one that follows it in ``more``."""
    before: dict[str, Lengths] = {}
    new: Lengths = {}
    for name, length in more.items():
        if name not in known:
            new[name] = length
        elif new:
            before[name], new = new, {}
    woven: Lengths = {}
    for name, length in known.items():
        woven |= before.get(name, {}) | {name: length}
    return woven | new


def _circles(
    entries: Sequence[str], contigs: Contigs, reference: Reference | None
) -> dict[int, int]:
    """The true length, by contig, of each circle whose start was appended to its end.

    References are lengthened so, to let reads map across the origin.
    """
    found = {}
    for entry in entries:
        name, _, text = entry.rpartition("=")
        if not (
            name and text.isascii() and text.isdecimal() and 0 < int(text[:12]) <= _LONGEST_CIRCLE
        ):
            raise UsageError(
                f"{_CIRCLE}: {entry!r} is unknown; write NAME=LENGTH, "
                f"with at most {_LONGEST_CIRCLE:,} bases"
            )
        matcher = NameMatcher(contigs)
        if (contig := matcher.find(name, _CIRCLE)) is None:
            raise UsageError(f"{_CIRCLE}: {matcher.describe_unknown(name)}")
        length, whole = int(text), contigs.lengths[contig]
        if whole != MAX_POSITION and not length < whole <= 2 * length:
            raise UsageError(
                f"{_CIRCLE}: {name} has {whole:,} bases; give its length before it was lengthened"
            )
        if reference and whole != MAX_POSITION:
            head = locus_of(contig) + np.arange(whole - length)
            if (reference.bases_at(head) != reference.bases_at(head + length)).any():
                raise UsageError(
                    f"{_CIRCLE}: {name} does not start over after {length:,} bases; "
                    "check that length"
                )
        found[contig] = length
    return found
