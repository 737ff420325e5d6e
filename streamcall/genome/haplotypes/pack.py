"""`streamcall pack`: store a panel once, in the form that is quickest to read."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from streamcall.config.fields import FilePath
from streamcall.errors import InputError
from streamcall.genome.contigs import some_names
from streamcall.genome.haplotypes.blocks import make_blocks
from streamcall.genome.haplotypes.files import bounded, open_panel, panel_files, source_of
from streamcall.genome.haplotypes.packed import Block, Contig, PackedFile, PackedWriter
from streamcall.genome.haplotypes.selection import Selection
from streamcall.genome.haplotypes.source import VariantFile
from streamcall.support.files import Drafts, open_to_append
from streamcall.support.threads import Workers

_LEVEL = 6


class Packed(NamedTuple):
    """What a packed file holds."""

    contigs: list[Contig]
    sites: int
    size: int  # bytes

    def summary_rows(self) -> list[tuple[str, str]]:
        counts = sorted({contig.haplotypes for contig in self.contigs})
        names = some_names(contig.name for contig in self.contigs)
        return [
            ("contigs", f"{len(self.contigs):,} ({names})"),
            ("haplotypes", " to ".join(f"{one:,}" for one in sorted({counts[0], counts[-1]}))),
            ("sites", f"{self.sites:,}"),
            ("size", f"{self.size / 1e6:,.1f} MB"),
        ]


def pack(paths: Sequence[FilePath], output: FilePath, threads: int) -> Packed:
    """Write the panel in these files or folders as one packed file."""
    source, selection = source_of(paths), Selection()
    with Drafts(panel_files(paths)) as drafts, contextlib.ExitStack() as files:
        draft = drafts.add(Path(output))
        workers = bounded(files.enter_context(contextlib.closing(Workers(threads))))
        opened = open_panel(paths, files, workers)
        writer = PackedWriter(files.enter_context(open_to_append(draft)).write)
        for file in opened:
            if isinstance(file, PackedFile):
                for block in _blocks_of(file, selection):
                    writer.add(block)
        jobs = (
            job for one in opened if isinstance(one, VariantFile) for job in one.jobs(selection)
        )
        for block in make_blocks(jobs, source, _LEVEL, workers):
            writer.add(block)
        selection.finish(source)
        if not writer.sites:
            raise InputError(f"{source}: no record has an ALT allele; use a panel of variants")
        writer.finish()
    return Packed(writer.contigs, writer.sites, writer.size)


def _blocks_of(file: PackedFile, selection: Selection) -> Iterator[Block]:
    for contig, blocks in zip(file.contigs, file.blocks, strict=True):
        selection.choose(contig.name, contig.length, file.source)
        yield from (file.copy_of(contig, block) for block in blocks)
