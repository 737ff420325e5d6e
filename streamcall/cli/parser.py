"""The commands and their flags, built from the options' own definitions."""

import argparse
import dataclasses
import difflib
import os
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

from streamcall._version import __version__
from streamcall.callers.methods.k_allele_rates import Experiment
from streamcall.config.commands import option_fields
from streamcall.config.fields import flag_of
from streamcall.errors import UsageError
from streamcall.processors import PORTABLE
from streamcall.simulate.settings import SimulationSettings
from streamcall.support.lengths import parse_length

_CALL = """\
Call genotypes from sorted SAM, BAM or CRAM, in one pass.

commands:
  streamcall [call] [INPUT]    genotypes, as VCF
  streamcall qc [INPUT]        is the library usable? Damage, sex and contamination
  streamcall theta [INPUT]     heterozygosity per window and genome-wide
  streamcall learn [INPUT]     a profile of damage and error rates, to keep
  streamcall k-allele          error rates of --method k-allele, for choosing k
  streamcall mapq [INPUT]      MAQ's mapping qualities for bwa's alignments
  streamcall pack FILE         a panel of haplotypes, packed for quick reading
  streamcall simulate PREFIX   a reference, reads and their true genotypes
  streamcall workflow INPUT    the same calls in shards, on a cluster
  streamcall atlas ...         ATLAS's own command lines
  streamcall compile           every job's kernels, ahead of time

examples:
  samtools view sample.bam | streamcall -f ref.fa > calls.vcf
  streamcall sample.bam -f ref.fa -r chr20 --all-sites -o chr20.vcf.gz
  streamcall a.bam b.bam -f ref.fa --method random-base --alleles panel.snp --eigenstrat out

Most jobs need only -f and -o: damage and error rates are learnt from the reads.
"""
_THETA = """\
Estimate theta and heterozygosity per window and genome-wide, as a tab-separated table.

example:
  streamcall theta sample.bam -f ref.fa --window 5000000 -o theta.tsv
"""
_QC = """\
Check each sample: its depth, read lengths, damage, sex and contamination, as a tab-separated table.

examples:
  streamcall qc a.bam b.bam -f ref.fa -o qc.tsv --report qc.html
  samtools view a.bam | streamcall qc -f ref.fa --alleles panel.snp --frequencies chrX.vcf.gz
"""
_LEARN = """\
Learn damage, error rates and variation from the whole input, as a profile for --profile.

example:
  streamcall learn sample.bam -f ref.fa -o sample.json
"""
_MAPQ = """\
Recompute MAPQ from base qualities, damage and bwa's X0, X1 and XA tags. Reads need no sorting.

example:
  bwa samse ref.fa reads.sai reads.fq | streamcall mapq -f ref.fa | samtools sort -o sample.bam
"""
_PACK = """\
Check a phased panel and pack it into one small, indexed file, which --haplotypes reads at once.

example:
  streamcall pack chr*.bcf -o panel.pack
"""
_WORKFLOW = """\
Learn each sample's profile, call the genome in shards and gather them, on Snakemake.
Run the same command again to resume. Anything after -- goes to Snakemake.

examples:
  streamcall workflow a.bam b.bam -f ref.fa -o calls.vcf.gz --theta-output theta.tsv
  streamcall workflow a.bam -f ref.fa -o a.bcf --executor slurm -- --retries 2
"""
_SIMULATE = """\
Write a reference (PREFIX.fa), reads (PREFIX.bam) and their true genotypes (PREFIX.truth.vcf).
Or take real sequence and haplotypes, and write FASTQ for a mapper.

examples:
  streamcall simulate example --length 2M --depth 4 --library single-stranded
  streamcall simulate linked --length 2M --depth 1 --panel-people 200
  streamcall simulate real -f ref.fa -r 20:1000001-2000000 --haplotypes phased.vcf.gz --fastq
"""
_COMPILE = """\
Compile the kernels of every job into the cache, as for a container image. It takes a few minutes.

example:
  STREAMCALL_CACHE_DIR=/opt/kernels streamcall compile --cpu generic
"""


class _Formatter(argparse.RawDescriptionHelpFormatter):
    def _split_lines(self, text: str, width: int) -> list[str]:
        """A list in an option's help keeps a line for each item."""
        split = super()._split_lines
        return [part for line in text.splitlines() for part in split(line, width)]


class _Parser(argparse.ArgumentParser):
    def __init__(self, command: str, usage: str, description: str) -> None:
        super().__init__(
            prog=f"streamcall {command}".removesuffix(" call"),
            usage=f"%(prog)s {usage}".rstrip() + " [OPTIONS]",
            description=description,
            formatter_class=lambda prog: _Formatter(prog, 2, 28),
            # A prefix that is unique today would not stay so.
            allow_abbrev=False,
        )
        version = f"streamcall {__version__}"
        self.add_argument("--version", action="version", version=version)
        self.add_argument("-q", "--quiet", action="store_true", help="no progress or summary")

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message.removeprefix('argument ')}; see `{self.prog} --help`")

    @property
    def flags(self) -> list[str]:
        return list(self._option_string_actions)

    def add_fields(self, fields: Iterable[dataclasses.Field[Any]]) -> None:
        """A flag for each field. Only those that the user gives appear in the result."""
        groups: dict[str, Any] = {}
        for field in fields:
            about = field.metadata
            title = about.get("group", "settings")
            group = groups[title] = groups.get(title) or self.add_argument_group(title)
            flags = [*filter(None, [about.get("short")]), flag_of(field.name)]
            text = about["help"].replace("%", "%%")
            settings: dict[str, Any] = {"action": "store_true"}
            if about.get("is_switch"):
                settings = {"action": argparse.BooleanOptionalAction}
            elif not isinstance(field.default, bool):
                settings = {
                    "action": "append" if about.get("repeats") else "store",
                    "metavar": about.get("metavar"),
                    "type": _reporting(about.get("parse", str)),
                }
                if text and field.default not in (None, ()) and "(default" not in text:
                    text += f" (default: {field.default})"
            hidden = argparse.SUPPRESS
            group.add_argument(*flags, default=hidden, help=text or hidden, **settings)


def _reporting(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    def parse_or_explain(text: str) -> Any:
        try:
            return parse(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} is not a valid value") from None

    return parse_or_explain


def _reading_parser(command: str, description: str, output: str) -> _Parser:
    parser = _Parser(command, "[INPUT ...]", description)
    inputs = "SAM, BAM or CRAM" + (" files" if command == "workflow" else "; none or - is stdin")
    parser.add_argument("inputs", nargs="*", metavar="INPUT", help=inputs)
    parser.add_argument("--input-list", metavar="FILE", help="more inputs, a path on each line")
    default = "required" if command == "workflow" else "default: stdout"
    parser.add_argument("-o", "--output", metavar="FILE", help=f"{output} ({default})")
    parser.add_fields(option_fields(command))
    return parser


def _workflow_parser() -> _Parser:
    parser = _reading_parser("workflow", _WORKFLOW, ".vcf, or indexed .vcf.gz or .bcf")
    add = parser.add_argument_group("execution").add_argument
    add("--executor", metavar="NAME", help="Snakemake's, such as slurm (default: this machine)")
    add(
        "--jobs",
        metavar="N",
        type=_reporting(_positive),
        default=100,
        help="most jobs at once on a cluster (default: 100)",
    )
    add(
        "--shard-size",
        metavar="N",
        type=_reporting(_positive),
        default=100_000_000,
        help="bases of the genome in each job (default: 100M)",
    )
    add("--work-folder", metavar="DIR", help="for profiles and shards (default: OUTPUT.work)")
    return parser


def _positive(text: str) -> int:
    if (number := parse_length(text)) < 1:
        raise ValueError(text)
    return number


def _k_allele_parser() -> _Parser:
    parser = _Parser(
        "k-allele", "", "The error rates of `--method k-allele` in theory, for each k."
    )
    parser.add_fields(dataclasses.fields(Experiment))
    return parser


def _mapq_parser() -> _Parser:
    parser = _Parser("mapq", "[INPUT]", _MAPQ)
    parser.add_argument(
        "input", nargs="?", default="-", metavar="INPUT", help="SAM, BAM or CRAM (default: stdin)"
    )
    parser.add_argument("-o", "--output", metavar="FILE", help="SAM or .bam (default: stdout)")
    parser.add_fields(option_fields("mapq"))
    return parser


def _pack_parser() -> _Parser:
    parser = _Parser("pack", "FILE ... -o FILE", _PACK)
    parser.add_argument(
        "panels", nargs="+", metavar="FILE", help="phased VCF or BCF, or a folder of them"
    )
    parser.add_argument("-o", "--output", metavar="FILE", required=True, help="the packed panel")
    parser.add_fields(field for field in option_fields("call") if field.name == "threads")
    return parser


def _simulate_parser() -> _Parser:
    parser = _Parser("simulate", "PREFIX", _SIMULATE)
    parser.add_argument("prefix", metavar="PREFIX", help="the start of each file's name")
    parser.add_fields(dataclasses.fields(SimulationSettings))
    return parser


def _compile_parser() -> _Parser:
    parser = _Parser("compile", "", _COMPILE)
    parser.add_argument(
        "--cpu",
        choices=["native", *PORTABLE],
        default="native",
        metavar="NAME",
        help=f"{', '.join(PORTABLE)} (which runs on any node), or native (the default)",
    )
    return parser


PARSERS: dict[str, Callable[[], _Parser]] = {
    "call": lambda: _reading_parser("call", _CALL, ".vcf, or indexed .vcf.gz or .bcf"),
    "theta": lambda: _reading_parser("theta", _THETA, "the table, compressed if .gz"),
    "qc": lambda: _reading_parser("qc", _QC, "the table, compressed if .gz"),
    "learn": lambda: _reading_parser("learn", _LEARN, "the profile, as JSON"),
    "k-allele": _k_allele_parser,
    "mapq": _mapq_parser,
    "pack": _pack_parser,
    "simulate": _simulate_parser,
    "workflow": _workflow_parser,
    "compile": _compile_parser,
}


def parse(arguments: list[str]) -> tuple[str, dict[str, Any]]:
    """The command, and what was given for it."""
    if arguments[:1] == ["atlas"]:  # its keys are not argparse's
        return "atlas", {
            "words": arguments[1:],
            "quiet": bool({"silent", "--silent"} & {*arguments}),
        }
    named = bool(arguments) and arguments[0] in PARSERS
    command = arguments[0] if named else "call"
    passed_on = {}
    if command == "workflow":
        cut = [*arguments, "--"].index("--")
        arguments, passed_on = arguments[:cut], {"snakemake_arguments": arguments[cut + 1 :]}
    parser = PARSERS[command]()
    given, unknown = parser.parse_known_intermixed_args(arguments[named:])
    if not named and given.inputs:
        _refuse_command_as_input(given.inputs[0])
    if unknown:
        parser.error(_describe_unknown(unknown, command, parser.flags))
    return command, vars(given) | passed_on


def _refuse_command_as_input(word: str) -> None:
    """`call` may be left out, so any other first word would pass for its input."""
    if "." in word or os.sep in word or (os.path.exists(word) and not os.path.isdir(word)):
        return
    commands = [*PARSERS, "atlas"]
    if word in commands:
        raise UsageError(f"the command must come first; write `streamcall {word} ...`")
    if close := difflib.get_close_matches(word.lower(), commands, 1, 0.7):
        raise UsageError(f"{word} is no command or file; did you mean `streamcall {close[0]}`?")


def _describe_unknown(words: list[str], command: str, flags: list[str]) -> str:
    flag = next((word.partition("=")[0] for word in words if word.startswith("-")), "-")
    if flag == "-":
        return f"{words[0]} is one argument too many"
    problem = f"{flag} is not an option of {command}"
    if others := [name for name, make in PARSERS.items() if flag in make().flags]:
        return f"{problem}; leave it out, or use `streamcall {others[0]}`, which takes it"
    close = difflib.get_close_matches(flag, flags, 1, 0.75)
    return f"{problem} (did you mean {close[0]}?)" if close else problem
