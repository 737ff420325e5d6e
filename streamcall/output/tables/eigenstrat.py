"""EIGENSTRAT, for ADMIXTOOLS and smartpca."""

import numpy as np

from streamcall.callers.calls import Calls
from streamcall.config.options import Options
from streamcall.errors import warn
from streamcall.genome.chromosome_codes import (
    AFTER_AUTOSOMES,
    HUMAN_AUTOSOMES,
    Place,
)
from streamcall.genome.contigs import plain_name, some_names
from streamcall.genome.genome import Genome
from streamcall.output.names import ContigNames
from streamcall.output.ordered_file import OrderedFile
from streamcall.output.outcome import Outcome
from streamcall.output.tables.rows import SnpTable, first_allele_counts, site_rows
from streamcall.support.formatting import NEWLINE
from streamcall.support.streams import to_bytes

_GENO_DIGITS = np.frombuffer(b"0129", np.uint8)
_LONGEST_NAME = 39


class Eigenstrat(SnpTable):
    """Writes the .geno, .snp and .ind files of --eigenstrat."""

    kind = "snp"

    def __init__(
        self, files: list[OrderedFile], genome: Genome, samples: list[str], options: Options
    ) -> None:
        super().__init__(files, genome, samples, options)
        for flag, names in (("--sample", self.samples), ("--population", self.populations)):
            if long := [name for name in names if len(to_bytes(name)) > _LONGEST_NAME]:
                is_one = flag == "--population" or len(samples) == 1
                warn(
                    f"EIGENSOFT takes names of at most {_LONGEST_NAME} bytes, so not {long[0]}; "
                    + (f"give a shorter one with {flag}" if is_one else "shorten it in the .ind")
                )
                break

    def format_rows(self, calls: Calls, contigs: ContigNames) -> list[bytes]:
        digits = _GENO_DIGITS[first_allele_counts(calls)]
        geno = np.pad(digits, ((0, 0), (0, 1)), constant_values=NEWLINE)
        return [geno.tobytes(), site_rows(calls, contigs, self.kind), b""]

    def close(self, outcome: Outcome) -> None:
        sexes = (one.sex_letter for one in outcome.findings)
        rows = zip(self.samples, sexes, self.populations, strict=True)
        self.files[2].write(to_bytes("".join("\t".join(row) + "\n" for row in rows)))
        self._warn_of_chromosomes()

    def _warn_of_chromosomes(self) -> None:
        """Say what EIGENSOFT will not make of the chromosomes by itself."""
        contigs, panel = self.genome.contigs, self.genome.panel
        codes = ContigNames(self.genome).codes(self.kind)
        places = self.genome.eigensoft_places
        written = {contigs.names[one]: codes[one] for one in sorted(self.contigs_written)}
        if pairs := [_describe(name, places[name]) for name in written if name in places]:
            warn(f"EIGENSOFT takes no contig names, so in the .snp file {some_names(pairs)}")
        elif panel and panel.kind == self.kind:
            return  # they are the list's own
        others = {
            name: code for name, code in written.items() if plain_name(name) not in AFTER_AUTOSOMES
        }
        if lost := [name for name, code in others.items() if not code.isdecimal()]:
            remedy = "give -f, to have them numbered"
            if contigs.declared:
                remedy = "leave out the sites on contigs that the reference lacks"
            warn(f"EIGENSOFT refuses names such as {lost[0]}; {remedy}")
        most = max((int(code) for code in others.values() if code.isdecimal()), default=0)
        if most > HUMAN_AUTOSOMES:
            warn(f"EIGENSOFT expects {HUMAN_AUTOSOMES} autosomes; give it `numchrom: {most}`")


def _describe(name: str, place: Place) -> str:
    return f"{name} is {place.code}" + (f" from {place.offset + 1:,}" if place.offset else "")
