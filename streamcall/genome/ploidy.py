"""Each sample's ploidy along the genome."""

import copy
import re
import shlex
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from streamcall.config.builds import BUILDS, Build
from streamcall.config.fields import FilePath
from streamcall.config.options import Options
from streamcall.errors import InputError, UsageError, warn
from streamcall.genome.chromosomes import human_chromosomes, named_by_user
from streamcall.genome.contig_names import NameMatcher
from streamcall.genome.contigs import LAST_LOCUS, MAX_POSITION, Contigs, locus_of, some_names
from streamcall.genome.sexes import FEMALE, MALE, UNKNOWN, given_sexes, plain_sex
from streamcall.support.arrays import Bytes, Integers
from streamcall.support.tables import read_lines, split_cells

_MOST_NAMED = 10  # contigs in a remedy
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
    """Each sample's ploidy at each locus, from --ploidy, --ploidy-file, --haploid and --sex."""

    def __init__(
        self, options: Options, contigs: Contigs, samples: Sequence[str], cohort: Sequence[str] = ()
    ) -> None:
        """The options may name any sample of the ``cohort``, which includes ``samples``."""
        cohort, matcher = cohort or samples, NameMatcher(contigs)
        rules = _of_build(options.build, options.chromosomes, contigs) if options.build else []
        if options.ploidy_file is not None:
            rows = _read_rows(options.ploidy_file, options.most_ploidy)
            rows = [
                row if row.sex in cohort else row._replace(sex=plain_sex(row.sex)) for row in rows
            ]
            found = _as_rules(rows, str(options.ploidy_file), matcher, contigs)
            # Defaults go first, so that the rules for regions override them.
            rules = sorted([*rules, *found], key=lambda rule: rule.end != LAST_LOCUS)
        sexes = dict(zip(cohort, _sexes(options, cohort, rules), strict=True))
        self.sexes = [sexes[sample] for sample in samples]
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

    def of_sample(self, sample_index: int) -> Self:
        """A copy that holds one sample alone."""
        own = copy.copy(self)
        own.sexes, own._values = [self.sexes[sample_index]], self._values[:, [sample_index]]
        own.highest, own.is_diploid = int(own._values.max()), bool(np.all(own._values == 2))
        return own

    def is_diploid_in(self, start: int, end: int) -> bool:
        """Whether all samples are, from one locus up to another."""
        if self.is_diploid:
            return True
        first, last = self.changes.searchsorted([start + 1, end])
        return bool(np.all(self._values[first - 1 : last] == 2))

    def at(self, loci: Integers) -> Bytes:
        """The ploidy at these loci; shape (loci, samples)."""
        first = last = 0
        if len(self.changes) > 1 and len(loci):
            first, last = self.changes.searchsorted([loci.min(), loci.max()], "right") - 1
        if first == last:
            return np.broadcast_to(self._values[first], (len(loci), self._values.shape[1]))
        return self._values[self.changes.searchsorted(loci, "right") - 1]


def haploid_remedy(options: Options, names: Sequence[str], *, in_all: bool) -> str:
    """How to make these contigs haploid: ``in_all`` samples, or else in only some."""
    if in_all and len(names) <= _MOST_NAMED:
        remedy = f"give --haploid {shlex.quote(','.join([*options.haploid, *names]))}"
    elif options.ploidy_file is None:
        remedy = f"give --ploidy-file with a rule for {some_names(names)}"
    else:
        remedy = f"add a rule for {some_names(names)} to {options.ploidy_file}"
    return remedy if options.takes_ploidy else f"use --method bayes, and {remedy}"


def _sexes(options: Options, samples: Sequence[str], rules: list[_Rule]) -> list[str]:
    """Each sample's sex, or U where it is not known."""
    source = options.ploidy_file or f"--ploidy {options.build and options.build.name}"
    named = {rule.sex for rule in rules} - {"*", *samples}
    given = given_sexes(options, samples, named)
    with_regions = ({rule.sex for rule in rules if rule.end != LAST_LOCUS} & named) or named
    # As in bcftools, a file with one sex needs no --sex. Any other word may be an absent sample.
    is_implied = with_regions in ({MALE}, {FEMALE}) and not options.build
    default = given.get("", min(with_regions) if is_implied else UNKNOWN)
    sexes = [given.get(sample, default) for sample in samples]
    unknown = [sample for sample, sex in zip(samples, sexes, strict=True) if sex == UNKNOWN]
    # A build has rules for males alone, and implies that the others are female.
    depends_on_sex = len(with_regions) > 1 or bool(options.build and with_regions)
    if unknown and UNKNOWN not in named and depends_on_sex:
        whose = f" for {some_names(unknown)}, as SAMPLE=SEX or in a table" if samples[1:] else ""
        choices = " or ".join(sorted(with_regions if options.ploidy_file else {FEMALE, MALE}))
        raise UsageError(f"{source}: depends on sex; give --sex {choices}{whose}")
    if is_implied and "" not in given and not given.keys() >= {*samples}:
        warn(f"{source}: has rules for {default} only, and they apply where --sex is silent")
    if unused := sorted(named - {MALE, FEMALE, UNKNOWN, *sexes}):
        warn(f"{source}: ignoring the rules for {some_names(unused)}: no such sample or sex")
    if options.sex and not named and not options.reports_checks:
        if options.build or options.ploidy_file:
            warn(f"--sex changes no ploidy, as {source} has no rule by sex for these contigs")
        elif options.takes_ploidy:
            warn("--sex changes no ploidy by itself; give --ploidy-file, or a build as --ploidy")
        else:
            warn(f"--sex changes no ploidy with --method {options.method}; leave it out")
    return sexes


def _of_build(build: Build, chromosomes: Sequence[str], contigs: Contigs) -> list[_Rule]:
    """The rules of a human build. ``chromosomes`` is the option of that name."""
    source, kinds = f"--ploidy {build.name}", ("X", "Y", "MT")
    found = human_chromosomes(contigs, named_by_user(chromosomes, contigs))
    if not contigs.declared:  # so the reads' names are still to come
        expected = (kind for kind in kinds if kind not in found.values())
        found |= {contigs.expect(kind, source, [kind]): kind for kind in expected}
    for length in (contigs.lengths[contig] for contig, kind in found.items() if kind == "X"):
        if length not in (build.x_length, MAX_POSITION):
            builds = {one.x_length: f"--ploidy {one.name}" for one in BUILDS}
            raise UsageError(
                f"{source}: its X has {build.x_length:,} bases, but the reads' has {length:,}; "
                f"give {builds.get(length, '--ploidy-file')}"
            )
    if lost := [kind for kind in kinds if kind not in found.values()]:
        warn(f"{source}: ignoring the rules for {', '.join(lost)}, not among the reads' contigs")
    rows = [_Row("X", 0, MAX_POSITION, MALE, 1), _Row("MT", 0, MAX_POSITION, "*", 1)]
    rows += [_Row("X", start, end, MALE, 2) for start, end in build.pseudoautosomal]
    rows += [_Row("Y", 0, MAX_POSITION, MALE, 1), _Row("Y", 0, MAX_POSITION, FEMALE, 0)]
    return [
        _Rule(locus_of(contig, row.start), locus_of(contig, row.end), row.sex, row.ploidy)
        for row in rows
        for contig, kind in found.items()
        if kind == row.contig
    ]


def _as_rules(
    rows: list[_Row], source: str, matcher: NameMatcher, contigs: Contigs
) -> Iterator[_Rule]:
    """Turn the rows of a ploidy file into rules on the reads' contigs.

    As in bcftools, a file may serve two references, one with X and one with chrX. Their positions
    may differ, so a contig that has rules under its own name takes only those.
    """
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
            if row.start >= contigs.lengths[contig] and (exact == row.contig or exact not in names):
                warn(f"{source}: a rule starts past the end of {exact}; check the genome build")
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
    """Read a ploidy file in bcftools' format.

    Each row has a contig, a first and a last position from 1, a sex and a ploidy; * stands for the
    rest.
    """
    rows, may_be_heading = [], True
    for number, line in read_lines(path):
        cells, where = split_cells(line, 5), f"{path}, line {number}"
        is_heading = may_be_heading and not any(map(_NUMBER.fullmatch, cells[1:]))
        if is_heading or cells[0].startswith("#"):
            may_be_heading = True
            continue
        may_be_heading = False
        numbers = [cell for cell in (*cells[1:3], *cells[4:]) if cell != "*"]
        valid = len(cells) == 5 and all(cell.isdecimal() and len(cell) < 13 for cell in numbers)
        if not valid or len(numbers) != (1 if cells[0] == "*" else 3) or not cells[4].isdecimal():
            raise InputError(f"{where}: write contig, from, to, sex and ploidy")
        sex, ploidy = cells[3], int(cells[4])
        if ploidy > most_ploidy:
            raise InputError(
                f"{where}: the ploidy may be at most {most_ploidy}; lower it"
                + (", or use --method gatk" if most_ploidy == 2 else "")
            )
        start, end = 0, MAX_POSITION
        if cells[0] != "*":
            start, end = max(int(cells[1]) - 1, 0), min(int(cells[2]), MAX_POSITION)
        if start >= end:
            raise InputError(f"{where}: ends before it starts; correct it")
        rows.append(_Row(cells[0], start, end, sex, ploidy))
    if not rows:
        raise InputError(f"{path}: has no rules; write contig, from, to, sex and ploidy")
    return rows
