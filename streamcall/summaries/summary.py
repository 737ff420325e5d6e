"""What a summary is: something that the pass finds out about each sample, in constant memory.

To add one, subclass Summary in a new file here, and name the class in table.py. Its ``result``
then appears under each sample in --stats. depth.py is a short example.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Flag, auto
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from streamcall.config.options import Options
from streamcall.diversity.windows import Window
from streamcall.errors import MOST_NAMES, list_names, record_warning, warn
from streamcall.genome.contigs import Contigs
from streamcall.genome.genome import Genome
from streamcall.likelihood.contaminant.tiles import Contaminants
from streamcall.likelihood.engine import SiteLikelihoods
from streamcall.likelihood.sites import describe_samples
from streamcall.likelihood.tables import Tables
from streamcall.model.error_models import ErrorModels
from streamcall.pileup.listing import list_observations
from streamcall.pileup.pileup import Pileup
from streamcall.reads.batch import ReadBatch
from streamcall.reads.samples import ReadGroup
from streamcall.repeats.finder import Repeats
from streamcall.summaries.variant_sites import variant_sites
from streamcall.support.arrays import Integers, Table

if TYPE_CHECKING:
    from streamcall.imputation.sample import ImputedSites

Document = dict[str, Any]  # a part of the JSON of --stats
Part = TypeVar("Part")
_MOST_CELLS = 20_000
_FEWEST_SITES = 64  # a site block that two parts share is worked out twice
_MOST_KINDS, _MOST_LINES = 8, 3  # of warning from one check; and of lines for one kind
_FIGURES = re.compile(r"\S*\d\S*")


class Needs(Flag):
    """What a summary is shown. The pass computes only what something needs. Join them with |.

    A summary only watches: it changes no call, and no other summary. So where --alleles makes the
    pass skip to the listed sites, it sees only their reads and bases; and if it needs likelihoods,
    it is shown no tile.
    """

    NOTHING = 0
    READS = auto()  # `add_reads`
    READ_COUNTS = auto()  # the setup's `read_counts`, which hold the filtered reads too
    BASES = auto()  # `measure` and `add`
    LIKELIHOODS = auto()  # at all covered sites: in `end_window`, and with BASES in `measure`
    IMPUTED = auto()  # `add_imputed`


class Setup(NamedTuple):
    """What a summary may keep of the run. It is all plain data, as shards are saved by pickle."""

    options: Options
    contigs: Contigs
    samples: list[str]
    read_groups: list[ReadGroup]  # by number; it grows as their reads turn up
    read_counts: Integers  # (samples, ReadStatus); filled at the end, if READ_COUNTS are needed
    has_reads: bool = True  # else the inputs are gVCFs, and only what is IMPUTED is shown
    declared_groups: Sequence[ReadGroup] = ()  # in the headers; they need not have reads

    def declared_libraries(self) -> list[set[str]]:
        """By sample, the libraries that the headers name."""
        found: list[set[str]] = [set() for _ in self.samples]
        for group in self.declared_groups:
            found[group.sample].add(group.library)
        return found


@dataclass
class TileView:
    """What a summary is shown of a tile. Each site is in one tile only, of one shard only."""

    pileup: Pileup
    likelihoods: list[SiteLikelihoods]  # by sample; empty unless something needs LIKELIHOODS
    tables: Tables  # of damage and error rates
    genome: Genome  # for the reference, the mask and the listed sites; do not keep it
    contaminants: Contaminants | None = None
    _variants: Table | None = None

    @property
    def variants(self) -> Table:
        """The plain variants, by sample, as a Table of VARIANT_SITE. They are found only once."""
        if self._variants is None:
            self._variants = variant_sites(self.pileup)
        return self._variants

    def described(self, places: Integers) -> Iterator[tuple[slice, Table]]:
        """Every sample's likelihoods and counts at these sites, a part at a time to spare memory.

        Yields rows of ``places``, and a Table of SAMPLE for them, shape (rows, samples).
        """
        step = max(_MOST_CELLS // len(self.pileup.depths), _FEWEST_SITES)
        for rows in (slice(at, at + step) for at in range(0, len(places), step)):
            samples = describe_samples(self.pileup, self.tables, places[rows], self.contaminants)
            samples["ploidy"] = self.genome.ploidy.at(self.pileup.loci[places[rows]])
            yield rows, samples

    def observations(self, sample_index: int) -> Integers:
        """The bases that count in a sample's depth, shape (bases,).

        They are packed as pileup/observations.py says. To go through them site by site, use
        pileup/listing.py.
        """
        listed = list_observations(self.pileup, np.arange(len(self.pileup.loci)))
        is_own = np.arange(len(listed.starts) - 1) % listed.samples == sample_index
        return listed.values[is_own.repeat(np.diff(listed.starts))]


class Summary(ABC, Generic[Part]):
    """Something that the pass finds out about each sample. One object serves all samples.

    Override the methods that go with what it ``needs``. In ``Summary[Part]``, Part is the type that
    ``measure`` returns, or None if it is not used.

    The result must not depend on where batches and tiles were cut, which varies with the threads.
    """

    needs: Needs  # a summary that has seen enough may lower this to NOTHING

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    def start(self, genome: Genome, models: Sequence[ErrorModels]) -> None:
        """Look at the genome and at each sample's ``models``, before any read or tile is shown."""

    def add_reads(self, batch: ReadBatch, genome: Genome) -> None:
        """Take in whole reads that passed the read filters and overlap the regions, each once.

        The ``genome`` is for the reference, the mask and the listed sites; do not keep it.
        """
        raise NotImplementedError

    def measure(self, tile: TileView) -> Part:
        """Work out a tile's part, for ``add``.

        It runs on several threads at once, so it must change nothing.
        """
        raise NotImplementedError

    def without_repeats(self, part: Part, repeats: Repeats) -> Part:
        """The ``part`` that ``measure`` returned, less what lies in collapsed ``repeats``.

        It is called before ``add``, and only for a tile that turns out to hold some. Ask for each
        sample's own, or its result would depend on the other samples.
        """
        return part

    def add(self, part: Part) -> None:
        """Take in what ``measure`` returned. Parts come in the genome's order."""
        raise NotImplementedError

    def end_window(self, window: Window) -> None:
        """Take in a window that has ended. ``add`` has had its tiles, and maybe some after."""

    def add_imputed(self, sample_index: int, sites: "ImputedSites") -> None:
        """Take in a sample's next sites of --haplotypes."""

    def warn(self) -> None:
        """Warn of what was found, at the end. Not called if no base was used, nor in a shard."""

    @abstractmethod
    def merge(self, other: Self) -> None:
        """Take in the same summary of the next shard, as if this one had gone on over it."""

    def result(self, sample_index: int) -> Document:
        """One sample's keys in --stats. NumPy values will do; NaN is written as null."""
        return {}


def warn_of_samples(findings: Sequence[tuple[str, str]], samples: Sequence[str]) -> None:
    """Warn of each (sample, words), in a few lines however many samples there are.

    Samples share a line only if their words are the same. If many differ in just their figures,
    one line is shown and names the others, whose own words go to --stats and --report.
    """
    # By the words without their figures, and then by the whole words.
    kinds: dict[str, dict[str, list[str]]] = {}
    for sample, words in findings:
        kinds.setdefault(_FIGURES.sub("", words), {}).setdefault(words, []).append(sample)
    unseen = []
    for number, kind in enumerate(kinds.values()):
        lines = [
            words if len(samples) == 1 else f"{list_names(names)}: {words}"
            for words, names in kind.items()
        ]
        if number >= _MOST_KINDS:
            unseen += [name for names in kind.values() for name in names]
            lines = []
        elif len(lines) > _MOST_LINES:
            others = list_names([name for names in [*kind.values()][1:] for name in names])
            lines = [f"{lines[0]} (the same warning, with other figures, for {others})"]
        for line in lines:
            warn(line)
        for words, names in kind.items():
            if len(lines) < len(kind) or len(names) > MOST_NAMES:
                record_warning(f"{', '.join(names)}: {words}")
    if unseen:
        warn(f"{list_names(unseen)}: these have such warnings too, which are not shown")
