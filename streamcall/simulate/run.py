"""A whole simulation, from settings to files."""

import tempfile
from contextlib import ExitStack
from pathlib import Path

from streamcall.simulate.fasta import write_fasta
from streamcall.simulate.genome import make_contigs
from streamcall.simulate.reads import Sequencer
from streamcall.simulate.sam import sam_header
from streamcall.simulate.settings import SimulationSettings
from streamcall.simulate.truth import vcf_header, vcf_lines
from streamcall.simulate.variants import draw_variants, make_mutations
from streamcall.support.files import draft_of
from streamcall.support.htslib import Tool

_LONGEST_BAI_CONTIG = 2**29
_SORT_OPTIONS = ("-m", "400M", "-l", "1", "-O", "bam", "--no-PG", "--write-index")


def simulate(prefix: Path, settings: SimulationSettings) -> list[Path]:
    """Write a reference, reads and true genotypes.

    Returns the paths of PREFIX.fa, its index, PREFIX.bam, its index and PREFIX.truth.vcf.
    """
    contigs = make_contigs(settings)
    mutations = make_mutations(settings)
    sequencer = Sequencer(settings)
    index_kind, other_kind = "bai", "csi"
    if contigs[0].length > _LONGEST_BAI_CONTIG:
        index_kind, other_kind = other_kind, index_kind
    suffixes = ("fa", "fa.fai", "bam", f"bam.{index_kind}", "truth.vcf")
    paths = [Path(f"{prefix}.{suffix}") for suffix in suffixes]

    with ExitStack() as stack:
        fasta, fasta_index, bam, bam_index, vcf = (stack.enter_context(draft_of(p)) for p in paths)
        # Sorting spills as much as the output holds, which the system's temporary folder may not.
        spill = stack.enter_context(tempfile.TemporaryDirectory(prefix=".sort-", dir=bam.parent))
        output = f"{bam}##idx##{bam_index}"
        sort = stack.enter_context(
            Tool("samtools", "sort", *_SORT_OPTIONS, "-T", spill, "-o", output, "-")
        )
        write_fasta(fasta, fasta_index, contigs)
        sort.write(sam_header(contigs, settings))
        with vcf.open("wb") as truth:
            truth.write(vcf_header(contigs, settings))
            for contig in contigs:
                variants = draw_variants(contig, mutations, settings.seed)
                truth.writelines(vcf_lines(contig, variants, settings.ploidy))
                for piece in sequencer.sam_lines(contig, variants):
                    sort.write(piece)
        sort.finish()
        bam_index.touch()  # htslib warns of an index that is older than its BAM
    Path(f"{prefix}.bam.{other_kind}").unlink(missing_ok=True)  # it would describe an earlier BAM
    return paths
