"""Each sample's ploidy along the genome."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamcall.config.fields import FilePath
from streamcall.config.options import Options
from streamcall.errors import InputError, UsageError, warn
from streamcall.genome.contig_names import NameMatcher
from streamcall.genome.contigs import LAST_LOCUS, MAX_POSITION, Contigs, locus_of, some_names
from streamcall.support.arrays import Bytes, Integers
from streamcall.support.tables import read_lines, split_cells

_NUMBER = re.compile(r"\d[\d.,]*([eE]\+?\d+)?")  # however written: such a row is no heading


class _Row(NamedTuple):
    contig: str  # * for all
    start: int  # from 0
    end: int
    sex: str
    ploidy: int


class _Rule(NamedTuple):
    start: int  # locus
    end: int
    sex: str
    ploidy: int


class Ploidy:
    def __init__(self, options: Options, contigs: Contigs, samples: Sequence[str]) -> None:
        matcher = NameMatcher(contigs)
        rules = []
        if options.ploidy_file is not None:
            rows = _read_rows(options.ploidy_file, options.calling_method.most_ploidy)
            found = _as_rules(rows, str(options.ploidy_file), matcher, contigs)
            # Defaults go first, so that the rules for regions override them.
            rules = sorted(found, key=lambda rule: rule.end != LAST_LOCUS)
        self.sexes = _sexes(options, samples, rules)
        for name in options.haploid:
            if (contig := matcher.find(name, "--haploid")) is None:
                raise UsageError(f"--haploid: {matcher.describe_unknown(name)}")
            rules.append(_Rule(locus_of(contig), locus_of(contig + 1), "*", 1))

        self.changes = np.unique([0, *(locus for rule in rules for locus in rule[:2])])
        self._values = np.full((len(self.changes), len(samples)), options.ploidy, np.uint8)
        for rule in rules:
            first, last = self.changes.searchsorted([rule.start, rule.end])
            applies = [rule.sex in ("*", *names) for names in zip(samples, self.sexes, strict=True)]
            self._values[first:last, applies] = rule.ploidy
        self.highest = int(self._values.max())
        self.is_diploid = bool(np.all(self._values == 2))

    def at(self, loci: Integers) -> Bytes:
        """Shape (loci, samples)."""
        if len(self.changes) == 1:
            return np.broadcast_to(self._values, (len(loci), self._values.shape[1]))
        return self._values[self.changes.searchsorted(loci, "right") - 1]


def _sexes(options: Options, samples: Sequence[str], rules: list[_Rule]) -> list[str]:
    """U where it is not known."""
    given = dict(entry.rpartition("=")[::2] for entry in options.sex)
    if unknown := given.keys() - {"", *samples}:
        raise UsageError(f"--sex: no sample {min(unknown)!r} among {some_names(samples)}")
    named = {rule.sex for rule in rules} - {"*", *samples}
    if unknown := set(given.values()) - named - {"M", "F", "U"}:
        raise UsageError(f"--sex: {min(unknown)!r} is unknown; give M or F, or SAMPLE=M,SAMPLE=F")
    with_regions = ({rule.sex for rule in rules if rule.end != LAST_LOCUS} & named) or named
    default = given.get("", min(with_regions) if len(with_regions) == 1 else "U")
    sexes = [given.get(sample, default) for sample in samples]
    if len(with_regions) > 1 and "U" in sexes:
        choices = " or ".join(sorted(with_regions))
        raise UsageError(f"{options.ploidy_file}: depends on sex; give --sex {choices}")
    return sexes


def _as_rules(
    rows: list[_Row], source: str, matcher: NameMatcher, contigs: Contigs
) -> Iterator[_Rule]:
    """As in bcftools, a file may serve two references, one with X and one with chrX. Their
    positions may differ, so a contig that has rules under its own name takes only those."""
    names = dict.fromkeys(row.contig for row in rows if row.contig != "*")
    numbers = {name: matcher.find(name, source) for name in names}
    lost = [name for name, contig in numbers.items() if contig is None]
    theirs, ours = some_names(lost), some_names(contigs.names)
    if lost and len(lost) == len(names):
        raise InputError(
            f"{source}: none of its contigs ({theirs}) is among the reads' ({ours}); rename them"
        )
    if lost:
        warn(f"{source}: ignoring the rules for {theirs}, not among the reads' contigs ({ours})")
    distinct = set(rows)
    overruled: dict[str, None] = {}
    for row in rows:
        if row.contig == "*":
            yield _Rule(0, LAST_LOCUS, row.sex, row.ploidy)
        elif (contig := numbers[row.contig]) is not None:
            exact = contigs.names[contig]
            if exact == row.contig or exact not in names:
                start, end = locus_of(contig, row.start), locus_of(contig, row.end)
                yield _Rule(start, end, row.sex, row.ploidy)
            elif row._replace(contig=exact) not in distinct:
                overruled[row.contig] = None
    if overruled:
        warn(
            f"{source}: ignoring the rules for {some_names(overruled)}, "
            "which differ from those under the reads' own contig names"
        )


def _read_rows(path: FilePath, most_ploidy: int) -> list[_Row]:
    """bcftools' format: contig, first and last position from 1, sex and ploidy; * for the rest."""
    rows, is_first = [], True
    for number, line in read_lines(path):
        cells, where = split_cells(line, 5), f"{path}, line {number}"
        is_heading, is_first = is_first and not any(map(_NUMBER.fullmatch, cells[1:])), False
        if is_heading or cells[0].startswith("#"):
            is_first = True
            continue
        numbers = [cell for cell in (*cells[1:3], *cells[4:]) if cell != "*"]
        valid = len(cells) == 5 and all(cell.isdecimal() and len(cell) < 13 for cell in numbers)
        if not valid or len(numbers) != (1 if cells[0] == "*" else 3) or not cells[4].isdecimal():
            raise InputError(f"{where}: write contig, from, to, sex and ploidy")
        sex, ploidy = cells[3].upper() if len(cells[3]) == 1 else cells[3], int(cells[4])
        if ploidy > most_ploidy:
            raise InputError(f"{where}: this method takes a ploidy of at most {most_ploidy}")
        start, end = 0, MAX_POSITION
        if cells[0] != "*":
            start, end = max(int(cells[1]) - 1, 0), min(int(cells[2]), MAX_POSITION)
        if start >= end:
            raise InputError(f"{where}: ends before it starts; correct it")
        rows.append(_Row(cells[0], start, end, sex, ploidy))
    if not rows:
        raise InputError(f"{path}: has no rules; write contig, from, to, sex and ploidy")
    return rows
