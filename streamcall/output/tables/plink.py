"""PLINK 1's binary files."""

import numpy as np

from streamcall.callers.calls import Calls
from streamcall.config.options import Options
from streamcall.genome.genome import Genome
from streamcall.output.names import ContigNames
from streamcall.output.ordered_file import OrderedFile
from streamcall.output.outcome import Outcome
from streamcall.output.tables.rows import SnpTable, first_allele_counts, site_rows
from streamcall.support.streams import to_bytes

_BED_CODES = np.array([0b11, 0b10, 0b00, 0b01], np.uint8)
_BED_MAGIC = bytes([0x6C, 0x1B, 0x01])


class Plink(SnpTable):
    """Writes the .bed, .bim and .fam files of --plink."""

    kind = "bim"

    def __init__(
        self, files: list[OrderedFile], genome: Genome, samples: list[str], options: Options
    ) -> None:
        super().__init__(files, genome, samples, options)
        files[0].write(_BED_MAGIC)

    def format_rows(self, calls: Calls, contigs: ContigNames) -> list[bytes]:
        codes = _BED_CODES[first_allele_counts(calls)]
        codes = np.pad(codes, ((0, 0), (0, -codes.shape[1] % 4)))
        bed = codes[:, ::4] | codes[:, 1::4] << 2 | codes[:, 2::4] << 4 | codes[:, 3::4] << 6
        return [bed.tobytes(), site_rows(calls, contigs, self.kind), b""]

    def close(self, outcome: Outcome) -> None:
        sexes = ({"M": 1, "F": 2}.get(one.sex_letter, 0) for one in outcome.findings)
        rows = zip(self.populations, self.samples, sexes, strict=True)
        self.files[2].write(
            to_bytes("".join("{}\t{}\t0\t0\t{}\t-9\n".format(*row) for row in rows))
        )
