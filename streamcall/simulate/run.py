"""A whole simulation, from settings to files."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamcall.simulate.genealogy import draw_linked_variants
from streamcall.simulate.genome import Genome, Stretch, write_fasta
from streamcall.simulate.haplotypes import Haplotypes
from streamcall.simulate.molecules import Haplotype, make_haplotype
from streamcall.simulate.phased_panel import PhasedPanel
from streamcall.simulate.randomness import new_stream
from streamcall.simulate.reads import CONTAMINANT, FOREIGN, HIDDEN_COPY, OWN, Sequencer
from streamcall.simulate.sam import sam_header
from streamcall.simulate.settings import SimulationSettings
from streamcall.simulate.strays import hidden_copies, unchanged
from streamcall.simulate.truth import FREQUENCIES, vcf_header, vcf_lines
from streamcall.simulate.variants import Variants, draw_variants, make_mutations, variant_rates
from streamcall.support.files import Drafts
from streamcall.support.htslib import Tool

_LONGEST_BAI_CONTIG = 2**29
_INDEXES = {"bam.bai", "bam.csi"}
_SORT_OPTIONS = ("-m", "400M", "-l", "1", "-O", "bam", "--no-PG", "--write-index")

# One sample among many people: a contaminant, and others who give a panel its frequencies.
PEOPLE = 52  # the sample, the contaminant, and a hundred haplotypes more
_OF_OTHERS = slice(4, None)
_FEWEST_CARRIERS = 5


def simulate(prefix: Path, settings: SimulationSettings) -> list[Path]:
    """Write reads, their true genotypes, and a reference if none is given. Returns the paths."""
    with Drafts([settings.reference, settings.haplotypes]) as files, ExitStack() as stack:
        genome = Genome(settings, stack)
        haplotypes = None
        if settings.haplotypes is None:
            samples = [f"sample{number}" for number in range(1, settings.samples + 1)]
            variants_of = _random_variants(genome, settings)
        else:
            haplotypes = Haplotypes(settings.haplotypes, genome, settings)
            samples, variants_of = haplotypes.samples, haplotypes.variants
        sequencer = Sequencer(settings, [*genome.contigs.names, *samples])
        paths = _paths(prefix, genome, settings)
        drafts = {ending: files.add(path) for ending, path in paths.items()}
        reads = _fastq_writer(drafts, stack) if settings.fastq else _bam_writer(drafts, stack)
        truth = stack.enter_context(drafts["truth.vcf"].open("wb"))
        if "fa" in drafts:
            write_fasta(drafts["fa"], drafts["fa.fai"], genome.stretches())
        reads.write(sam_header(genome.contigs, samples, settings.read_groups))
        truth.write(vcf_header(genome.contigs, samples))
        bed, panel = [], None
        if settings.has_population:
            panel = stack.enter_context(drafts["panel.vcf"].open("wb"))
            panel.write(vcf_header(genome.contigs, []))
        phased = None
        if settings.panel_people:
            endings = ("haplotypes.vcf.gz", "map")
            vcf, genetic_map = (stack.enter_context(drafts[one].open("wb")) for one in endings)
            phased = PhasedPanel(vcf, genetic_map, genome.contigs, settings)
        for stretch in genome.stretches():
            variants, copies = variants_of(stretch), list(hidden_copies(stretch, settings))
            if phased:
                variants = phased.split_off(stretch, variants)
            if panel:
                panel.writelines(panel_lines(stretch, variants))
                truth.writelines(own_truth(stretch, variants, settings))
                own = mixed_reads(sequencer, stretch, variants, samples[0], settings)
            else:
                truth.writelines(
                    vcf_lines(stretch, variants, settings.ploidy, is_phased=bool(phased))
                )
                own = _own_reads(sequencer, stretch, variants, samples, settings)
            bed += [_bed_line(copy.stretch) for copy in copies]
            for piece in own:
                reads.write(piece)
            for piece in _stray_reads(sequencer, stretch, copies, samples, settings):
                reads.write(piece)
        reads.finish()
        if phased:
            phased.finish()
        if "copies.bed" in drafts:
            drafts["copies.bed"].write_bytes(b"".join(bed))
        for ending in drafts.keys() & _INDEXES:
            drafts[ending].touch()  # htslib warns of an index that is older than its BAM
    if haplotypes:
        haplotypes.warn_of_overlaps()
    return list(paths.values())


def _paths(prefix: Path, genome: Genome, settings: SimulationSettings) -> dict[str, Path]:
    """The files to write, by their endings."""
    endings = ["fa", "fa.fai"] if settings.reference is None else []
    if settings.fastq:
        endings += ["1.fq.gz", "2.fq.gz"] if settings.paired else ["fq.gz"]
    else:
        is_long = max(genome.contigs.lengths) > _LONGEST_BAI_CONTIG
        endings += ["bam", "bam.csi" if is_long else "bam.bai"]
    endings += ["truth.vcf", "copies.bed"] if settings.hidden_copies else ["truth.vcf"]
    endings += ["panel.vcf"] * settings.has_population
    endings += ["haplotypes.vcf.gz", "map"] * bool(settings.panel_people)
    return {ending: Path(f"{prefix}.{ending}") for ending in endings}


def _bam_writer(drafts: dict[str, Path], stack: ExitStack) -> Tool:
    bam, (index,) = drafts["bam"], (drafts[ending] for ending in drafts.keys() & _INDEXES)
    # Sorting spills as much as the output holds, which the system's temporary folder may not.
    spill = stack.enter_context(tempfile.TemporaryDirectory(prefix=".sort-", dir=bam.parent))
    output = f"{bam}##idx##{index}"
    return stack.enter_context(
        Tool("samtools", "sort", *_SORT_OPTIONS, "-T", spill, "-o", output, "-")
    )


def _fastq_writer(drafts: dict[str, Path], stack: ExitStack) -> Tool:
    flags = {"fq.gz": "-0", "1.fq.gz": "-1", "2.fq.gz": "-2"}
    files = [word for one in flags if one in drafts for word in (flags[one], str(drafts[one]))]
    return stack.enter_context(Tool("samtools", "fastq", "-n", *files, "-"))


def _random_variants(genome: Genome, settings: SimulationSettings) -> Callable[[Stretch], Variants]:
    longest = max(end - start for _, start, end in genome.ranges)
    if settings.has_population:
        settings = replace(settings, samples=PEOPLE, karyotype=None, contamination=0.0, fastq=False)
    mutations = make_mutations(settings, variant_rates(settings), longest)
    if settings.panel_people:
        return lambda stretch: draw_linked_variants(stretch, mutations, settings.seed)
    return lambda stretch: draw_variants(
        stretch, mutations, new_stream(settings.seed, f"variants {stretch.number}")
    )


def _own_reads(
    sequencer: Sequencer,
    stretch: Stretch,
    variants: Variants,
    samples: list[str],
    settings: SimulationSettings,
) -> Iterator[memoryview]:
    bases = settings.depth * stretch.length / settings.ploidy
    for index in range(len(samples) * settings.ploidy):
        haplotype, sample = (
            make_haplotype(stretch, variants, index),
            samples[index // settings.ploidy],
        )
        yield from sequencer.sam_lines(
            haplotype, bases, sample, OWN, f"reads {stretch.number} {index}"
        )


def _stray_reads(
    sequencer: Sequencer,
    stretch: Stretch,
    copies: list[Haplotype],
    samples: list[str],
    settings: SimulationSettings,
) -> Iterator[memoryview]:
    sources = [(copy, settings.depth, HIDDEN_COPY) for copy in copies]
    if settings.foreign_depth:
        sources.append((unchanged(stretch, settings), settings.foreign_depth, FOREIGN))
    for sample in samples:
        for haplotype, depth, origin in sources:
            purpose = f"strays {stretch.number} {origin} {haplotype.stretch.origin} {sample}"
            yield from sequencer.sam_lines(
                haplotype, depth * haplotype.length, sample, origin, purpose
            )


def _bed_line(stretch: Stretch) -> bytes:
    return b"%s\t%d\t%d\n" % (
        stretch.contig.tobytes(),
        stretch.origin,
        stretch.origin + stretch.length,
    )


def _chromosome_copies(stretch: Stretch, karyotype: str | None) -> int:
    name = stretch.contig.tobytes().decode(errors="replace")
    return karyotype.count(name[-1]) if karyotype and name in ("chrX", "chrY") else 2


def own_truth(
    stretch: Stretch, variants: Variants, settings: SimulationSettings
) -> Iterator[memoryview]:
    """The sample's true genotypes, where it is one of many people.

    A third X is a copy of the first, so the genotype has at most two alleles.
    """
    ploidy = min(_chromosome_copies(stretch, settings.karyotype), 2)
    own = variants.of(slice(ploidy))
    return vcf_lines(stretch, own, ploidy, is_phased=bool(settings.panel_people))


def panel_lines(stretch: Stretch, variants: Variants) -> Iterator[memoryview]:
    others = variants._replace(carried=np.ascontiguousarray(variants.carried[:, _OF_OTHERS]))
    carriers = others.carried.sum(axis=1)
    is_common = np.minimum(carriers, others.carried.shape[1] - carriers) >= _FEWEST_CARRIERS
    return vcf_lines(stretch, others.part(is_common & (others.sites["change"] == 0)), FREQUENCIES)


def mixed_reads(
    sequencer: Sequencer,
    stretch: Stretch,
    variants: Variants,
    sample: str,
    settings: SimulationSettings,
) -> Iterator[memoryview]:
    for origin, first, karyotype, share in (
        (OWN, 0, settings.karyotype, 1 - settings.contamination),
        (CONTAMINANT, 2, settings.karyotype and "XY", settings.contamination),
    ):
        for copy in range(_chromosome_copies(stretch, karyotype)):
            haplotype = make_haplotype(stretch, variants, first + copy % 2)
            bases, purpose = settings.depth * share * stretch.length / 2, f"{origin} {copy}"
            yield from sequencer.sam_lines(
                haplotype, bases, sample, origin, f"reads {stretch.number} {purpose}"
            )
