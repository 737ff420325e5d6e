"""EIGENSTRAT, for ADMIXTOOLS and smartpca."""

import numpy as np

from streamcall.callers.calls import Piece
from streamcall.config.options import Options
from streamcall.errors import warn
from streamcall.output.names import ContigNames
from streamcall.output.ordered_file import OrderedFile
from streamcall.output.tables.rows import SnpTable, first_allele_counts
from streamcall.output.tables.site_file import site_rows
from streamcall.reads.reader import Reader
from streamcall.support.formatting import NEWLINE
from streamcall.support.streams import to_bytes

_GENO_DIGITS = np.frombuffer(b"0129", np.uint8)
_LONGEST_NAME = 39


class Eigenstrat(SnpTable):
    def __init__(self, files: list[OrderedFile], reader: Reader, options: Options) -> None:
        super().__init__(files, reader, options)
        if any(len(name) > _LONGEST_NAME for name in self.samples + self.populations):
            warn(f"EIGENSOFT takes names of at most {_LONGEST_NAME} letters; use --sample")
        _, _, ind = files
        sexes = (sex if sex in ("M", "F") else "U" for sex in reader.ploidy.sexes)
        rows = zip(self.samples, sexes, self.populations, strict=True)
        ind.write(to_bytes("".join("\t".join(row) + "\n" for row in rows)))

    def format(self, piece: Piece, contigs: ContigNames) -> list[bytes]:
        digits = _GENO_DIGITS[first_allele_counts(piece.snps)]
        geno = np.pad(digits, ((0, 0), (0, 1)), constant_values=NEWLINE)
        return [geno.tobytes(), site_rows(piece.snps, contigs, "snp"), b""]
