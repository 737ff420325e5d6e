"""The main output: VCF, or gVCF."""

from typing import NamedTuple

from streamcall.callers.calls import Piece
from streamcall.config.options import Options
from streamcall.errors import warn
from streamcall.genome.genome import Genome
from streamcall.model.error_models import ErrorModels, describe_models
from streamcall.output.names import ContigNames
from streamcall.output.ordered_file import OrderedFile
from streamcall.output.vcf import gvcf
from streamcall.output.vcf.anchors import with_joined_anchors
from streamcall.output.vcf.header import IMPUTED_INFO, format_header
from streamcall.output.vcf.plain_records import format_with_plain
from streamcall.output.vcf.records import as_lines, format_calls, make_layout
from streamcall.output.writer import MainWriter


class _Part(NamedTuple):
    piece: Piece
    text: bytes
    edges: gvcf.Edges | None = None  # a gVCF's blocks before and after the text


class VcfWriter(MainWriter):
    """Writes the run's VCF, or its gVCF."""

    def __init__(
        self, files: list[OrderedFile], genome: Genome, samples: list[str], options: Options
    ) -> None:
        super().__init__(files, genome, samples, options)
        self._info = options.written_info(len(self.samples))
        notes = options.calling_method.notes.split()
        self._layout = make_layout(self._info, notes, options.written_fields, options.calls_indels)
        self._open = gvcf.OpenBlock(ContigNames(genome).as_given) if options.gvcf else None
        self._format = format_calls
        if options.imputes:
            from streamcall.output.vcf.imputed_records import format_imputed

            self._format = format_imputed
        is_usual = self._layout.has_usual_fields and self._info == ["DP"]
        self.takes_plain_sites = options.gvcf or is_usual

    def start(self, command: str, models: list[ErrorModels]) -> None:
        genome = self.genome
        listed = {
            one for panel in (genome.panel, genome.haplotypes) if panel for one in panel.names
        }
        contigs = (
            (name, genome.contigs.lengths[number])
            for number, name in enumerate(ContigNames(genome).names)
            if number < genome.contigs.declared or number in listed
        )
        if not (genome.contigs.declared or listed):
            warn("the VCF has no contig lines; for those, give -f or keep the SAM header (-h)")
        facts = [("command", command), *describe_models(models, self.samples)]
        facts = [(f"streamcall_{key}", value) for key, value in facts]
        info, fields = [*self._info], [*self.options.written_fields]
        if self.options.imputes:
            info += IMPUTED_INFO
        if self.options.gvcf:
            facts += gvcf.header_facts(models[0])
            info.append("END")
            fields.append("MIN_DP")
        self.files[0].write(format_header(facts, contigs, info, fields, self.samples))

    def format(self, piece: Piece, contigs: ContigNames) -> _Part:
        names, layout = contigs.as_given, self._layout
        snps, indels = with_joined_anchors(piece) if self._open else piece
        lines = as_lines(indels, names, layout, self._format)
        if self._open:
            return _Part(piece, *gvcf.format_blocks(snps, lines, names, layout))
        formatter = format_with_plain if snps.plain.size else self._format
        return _Part(piece, formatter(snps, lines, names, layout))

    def write(self, contig: int, part: _Part) -> None:
        self.counts.add(part.piece)
        texts = (
            self._open.around(part.text, part.edges) if self._open and part.edges else [part.text]
        )
        for text in texts:
            self.files[0].write_records(contig, text)

    def end_contig(self, contig: int) -> None:
        if self._open:
            self.files[0].write_records(contig, self._open.close())
