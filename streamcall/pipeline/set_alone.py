"""--genotypes without reads: the kinship of a set's people with each other."""

import contextlib
import dataclasses
from pathlib import Path

from streamcall.checks.kinship import KinshipRow
from streamcall.config.conflicts import files_named_by
from streamcall.config.fields import flag_of
from streamcall.config.options import Options
from streamcall.errors import UsageError
from streamcall.genome.genome import Genome, Headers, shared_contigs
from streamcall.genome.genotype_sets.snps import own_contigs
from streamcall.genome.reference import Reference
from streamcall.output.destination import side_file
from streamcall.output.set_table import SetTable, snps_of
from streamcall.output.table_text import heading_of
from streamcall.support.files import Drafts

_TAKEN = (
    "genotypes kinship kinship_baseline alleles reference region targets mask chromosomes "
    "no_transitions threads buffer_size"
)


def needs_reads(flag: str) -> UsageError:
    return UsageError(f"{flag} needs reads; leave it out, or name an input, which is - for stdin")


def compare_set_alone(options: Options) -> list[tuple[str, str]]:
    """Write the table of --kinship. Returns the rows of the closing summary."""
    changed = [
        field.name
        for field in dataclasses.fields(options)
        if field.metadata and getattr(options, field.name) != field.default
    ]
    for name in (*changed, *options.outputs):
        if name not in _TAKEN.split():
            raise needs_reads(flag_of(name))
    snps = snps_of(options)
    if options.alleles == snps.path:  # it only stands in, for reads
        options = dataclasses.replace(options, alleles=None)
    with Drafts(files_named_by(options)) as drafts, contextlib.ExitStack() as files:
        reference, contigs = None, own_contigs(snps)
        if options.reference is not None:
            reference = files.enter_context(contextlib.closing(Reference(Path(options.reference))))
            contigs = shared_contigs([{}], reference, snps.path)
        headers = Headers(snps.path, contigs, True, [snps.path], [], [1])  # as if one sample
        genome = Genome(options, reference, headers, files)
        table = SetTable(snps, genome, [], options)
        write = files.enter_context(side_file(options.outputs["kinship"], drafts))
        write(heading_of(KinshipRow))
        for lines in table.lines([], among_samples=False):
            write(lines)
    return [
        ("reads", "none; for those on stdin, give - as the input"),
        ("compared", f"{table.people:,} people at {table.snps:,} SNPs"),
    ]
