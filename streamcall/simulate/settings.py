"""What to simulate. Imports nothing heavy, as the command line builds its flags from it."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field

from streamcall.errors import UsageError
from streamcall.support.lengths import parse_length

LIBRARIES = ("double-stranded", "single-stranded")
DAMAGE_MODELS = ("curve", "overhangs")
TREATMENTS = ("none", "half", "full")
KARYOTYPES = ("XX", "XY", "XXY", "XYY", "XXX", "X0")
SHORTEST_MOLECULE = 2  # SAM would take a lone base of quality 9, "*", for one without a quality
LONGEST_CONTIG = 2**31 - 1  # BAM's limit
_LONGEST_READ = 100_000
_HIGHEST_QUALITY = 93  # SAM's limit
_REPLACES = {
    "reference": ("length", "contigs", "gc"),
    "haplotypes": ("theta", "heterozygosity", "divergence", "indel_rate", "samples"),
    "binned_qualities": ("min_quality", "max_quality"),
    "fastq": ("samples", "read_groups"),
    "karyotype": ("reference", "samples", "ploidy"),
    "contamination": ("haplotypes", "samples", "ploidy"),
    "panel_people": ("haplotypes", "divergence", "ploidy"),
}
_NEEDS = {
    "region": "reference",
    "haplotypes": "reference",
    "sample": "haplotypes",
    "methylation": "udg",
    "copy_divergence": "hidden_copies",
    "copy_length": "hidden_copies",
}


class _Default(float):
    """A number that the user did not choose, and that another option may therefore overrule."""


def _about(help_text: str, parse: object) -> dict[str, object]:
    return {"help": help_text, "metavar": "X" if parse is float else "N", "parse": parse}


def _text(help_text: str, metavar: str, **more: object) -> dict[str, object]:
    return {"help": help_text, "metavar": metavar, "parse": str} | more


@dataclass(frozen=True)
class SimulationSettings:
    """One field per flag of ``streamcall simulate``. A bad value raises UsageError."""

    length: int = field(
        default=1_000_000,
        metadata=_about("bases in the genome, such as 500k, 10M or 1e7", parse_length),
    )
    contigs: int = field(default=1, metadata=_about("contigs that share the length", int))
    gc: float = field(default=0.41, metadata=_about("fraction of G and C", float))
    depth: float = field(
        default=10.0, metadata=_about("sequenced bases per sample over the genome's length", float)
    )
    theta: float = field(
        default=_Default(0.001),
        metadata=_about("Felsenstein-81 theta; heterozygosity is about 0.75 of it", float),
    )
    heterozygosity: float | None = field(
        default=None, metadata=_about("heterozygous SNPs per base, in place of --theta", float)
    )
    divergence: float = field(
        default=0.0005,
        metadata=_about("homozygous differences from the reference per base", float),
    )
    ts_tv: float = field(default=2.0, metadata=_about("transitions per transversion", float))
    indel_rate: float = field(
        default=0.0, metadata=_about("insertions and deletions per base in each sample", float)
    )
    ploidy: int = field(default=2, metadata=_about("haplotypes per sample: 1 or 2", int))
    read_length: int = field(default=55, metadata=_about("most bases in a read", int))
    length_sd: float = field(
        default=0.0, metadata=_about("standard deviation of molecule lengths", float)
    )
    paired: bool = field(default=False, metadata={"help": "read each molecule from both ends"})
    fragment_length: int | None = field(
        default=None,
        metadata=_about("mean molecule length; if unset, one read long, or two if paired", int),
    )
    damage: float = field(
        default=0.3,
        metadata=_about("a in the damage rate a*exp(-b*p)+c; 0 also drops the default c", float),
    )
    damage_decay: float = field(default=0.3, metadata=_about("b in the damage rate", float))
    damage_background: float = field(
        default=_Default(0.01), metadata=_about("c in the damage rate", float)
    )
    library: str = field(
        default="double-stranded",
        metadata={
            "help": "double-stranded (C>T at 5', G>A at 3') or single-stranded (C>T at both)",
            "metavar": "KIND",
            "parse": str,
        },
    )
    min_quality: int = field(default=12, metadata=_about("lowest stated base quality", int))
    max_quality: int = field(default=40, metadata=_about("highest stated base quality", int))
    quality_scale: float = field(
        default=1.0, metadata=_about("true base quality over the stated one", float)
    )
    read_groups: int = field(default=1, metadata=_about("read groups per sample", int))
    samples: int = field(default=1, metadata=_about("samples from one population", int))
    seed: int = field(default=1, metadata=_about("the same seed gives the same files", int))
    reference: str | os.PathLike[str] | None = field(
        default=None, metadata=_text("real sequence, in place of a random one", "FASTA", short="-f")
    )
    region: Sequence[str] = field(
        default=(),
        metadata=_text("sequence only this of --reference", "CHR:A-B", short="-r", repeats=True),
    )
    haplotypes: str | os.PathLike[str] | None = field(
        default=None, metadata=_text("phased genotypes, in place of random variants", "VCF")
    )
    sample: Sequence[str] = field(
        default=(),
        metadata=_text(
            "whose --haplotypes; repeat for more (default: the first)", "NAME", repeats=True
        ),
    )
    fastq: bool = field(default=False, metadata={"help": "write FASTQ for a mapper, and no BAM"})
    min_length: int = field(
        default=SHORTEST_MOLECULE, metadata=_about("shorter molecules are discarded", int)
    )
    damage_model: str = field(
        default="curve",
        metadata=_text("curve (each base alone) or overhangs (runs at the ends)", "KIND"),
    )
    udg: str = field(default="none", metadata=_text("treatment: none, half or full", "KIND"))
    methylation: float = field(
        default=0.8, metadata=_about("share of CpGs whose damage UDG cannot remove", float)
    )
    binned_qualities: bool = field(
        default=False, metadata={"help": "state only qualities 11, 25 and 37, as NovaSeq does"}
    )
    hidden_copies: float = field(
        default=0.0,
        metadata=_about("share of the genome with a second copy that the reference lacks", float),
    )
    copy_divergence: float = field(
        default=0.02, metadata=_about("a hidden copy's differences per base", float)
    )
    copy_length: int = field(default=2000, metadata=_about("bases in a hidden copy", parse_length))
    foreign_depth: float = field(
        default=0.0, metadata=_about("depth of short foreign reads that map by chance", float)
    )

    karyotype: str | None = field(
        default=None, metadata=_text("such as XY; the last two contigs are then X and Y", "KIND")
    )
    contamination: float = field(
        default=0.0, metadata=_about("share of the reads that are an undamaged male's", float)
    )
    panel_people: int = field(
        default=0, metadata=_about("also write a phased panel of so many others, and a map", int)
    )

    def __post_init__(self) -> None:
        self._require("seed", 0, 2**64 - 1, whole=True)
        self._check_genome()
        self._check_variants()
        self._check_molecules()
        self._check_damage()
        self._check_qualities()
        self._check_strays()
        self._check_person()
        self._check_conflicts()

    @property
    def contig_lengths(self) -> list[int]:
        share, spare = divmod(self.length, self.contigs)
        return [share + (index < spare) for index in range(self.contigs)]

    @property
    def contig_names(self) -> list[str]:
        names = [f"chr{number}" for number in range(1, self.contigs + 1)]
        return [*names[:-2], "chrX", "chrY"] if self.karyotype else names

    @property
    def has_population(self) -> bool:
        """Whether the sample is one of many people, who give a contaminant and a panel."""
        return bool(self.karyotype or self.contamination)

    @property
    def expected_heterozygosity(self) -> float:
        """H, whether it was given directly or as theta."""
        if self.heterozygosity is not None:
            return self.heterozygosity
        same_base = (self.gc**2 + (1 - self.gc) ** 2) / 2
        return -math.expm1(-self.theta) * (1 - same_base)

    @property
    def molecule_length(self) -> int:
        """The mean length of a molecule."""
        return self.fragment_length or self.read_length * (2 if self.paired else 1)

    @property
    def background_rate(self) -> float:
        """The damage in a molecule's middle. ``damage=0`` drops the default, not a chosen one."""
        if self.damage == 0 and isinstance(self.damage_background, _Default):
            return 0.0
        return float(self.damage_background)

    def _check_genome(self) -> None:
        self._require("length", SHORTEST_MOLECULE, 10**11, whole=True)
        self._require("contigs", 1, 100_000, whole=True)
        self._require("gc", 0, 1)
        if self.length > self.contigs * LONGEST_CONTIG:
            raise UsageError(
                f"--length {self.length} makes contigs longer than BAM's {LONGEST_CONTIG:,} "
                "bases; raise --contigs"
            )

    def _check_variants(self) -> None:
        self._require("samples", 1, 10_000, whole=True)
        self._require("panel_people", 0, 100_000, whole=True)
        self._require("ploidy", 1, 2, whole=True)
        self._require("theta", 0, 0.5)
        self._require("divergence", 0, 0.5)
        self._require("ts_tv", 0, 10**6)
        self._require("indel_rate", 0, 0.02)
        theta_chosen = not isinstance(self.theta, _Default)
        if self.heterozygosity is not None:
            self._require("heterozygosity", 0, 0.5)
            if theta_chosen:
                raise UsageError("--heterozygosity and --theta set the same thing; give only one")
        if self.ploidy == 1 and (theta_chosen or self.heterozygosity is not None):
            flag = "--theta" if theta_chosen else "--heterozygosity"
            if self.samples == 1 and self.expected_heterozygosity > 0:
                raise UsageError(f"{flag} has no meaning for one sample of --ploidy 1; drop it")
            if self.expected_heterozygosity > 2 * self.divergence:
                raise UsageError(
                    f"{flag} asks haploid samples to differ by more than twice their "
                    "--divergence from the reference, which they cannot; lower it"
                )

    def _check_molecules(self) -> None:
        self._require("depth", 0, 10**6)
        self._require("read_groups", 1, 1000, whole=True)
        self._require("read_length", SHORTEST_MOLECULE, _LONGEST_READ, whole=True)
        if self.fragment_length is not None:
            self._require("fragment_length", SHORTEST_MOLECULE, 2 * _LONGEST_READ, whole=True)
        self._require("length_sd", 0, self.molecule_length)
        self._require("min_length", SHORTEST_MOLECULE, self.molecule_length, whole=True)
        if self.reference is None and self.length // self.contigs < self.molecule_length:
            flag = "--fragment-length" if self.fragment_length else "--read-length"
            raise UsageError(
                f"{flag} makes molecules of {self.molecule_length} bases, but a contig has "
                f"{self.length // self.contigs}; raise --length or lower --contigs"
            )

    def _check_damage(self) -> None:
        self._require("damage", 0, 1)
        self._require("damage_decay", 0, 100)
        self._require("damage_background", 0, 1)
        if self.damage + self.background_rate > 1:
            raise UsageError("--damage and --damage-background add up to more than 1; lower one")
        self._require("methylation", 0, 1)
        self._choose("library", LIBRARIES)
        self._choose("damage_model", DAMAGE_MODELS)
        self._choose("udg", TREATMENTS)
        if self.damage_model == "overhangs":
            # Only half of the ends have an overhang, so its own rate is twice the library's.
            self._require("damage", 0, 0.5 - self.background_rate)
            self._require("damage_decay", 0.01, 100)

    def _check_qualities(self) -> None:
        self._require("min_quality", 0, _HIGHEST_QUALITY, whole=True)
        self._require("max_quality", 0, _HIGHEST_QUALITY, whole=True)
        self._require("quality_scale", 0.01, 100)
        if self.min_quality > self.max_quality:
            raise UsageError(
                f"--min-quality {self.min_quality} is above --max-quality {self.max_quality}"
            )

    def _check_strays(self) -> None:
        self._require("hidden_copies", 0, 1)
        self._require("copy_divergence", 0, 0.5)
        self._require("copy_length", SHORTEST_MOLECULE, LONGEST_CONTIG, whole=True)
        self._require("foreign_depth", 0, 10**6)

    def _check_person(self) -> None:
        self._require("contamination", 0, 1)
        if self.karyotype is not None:
            self._choose("karyotype", KARYOTYPES)
            if self.contigs < 3:
                raise UsageError("--karyotype needs an autosome, X and Y; give --contigs 3 or more")

    def _check_conflicts(self) -> None:
        """An option that would have no effect is refused."""
        for name, others in _REPLACES.items():
            for other in others:
                if self._is_set(name) and self._is_set(other):
                    raise UsageError(f"{_flag(other)} does not go with {_flag(name)}; drop one")
        for name, other in _NEEDS.items():
            if self._is_set(name) and not self._is_set(other):
                raise UsageError(f"{_flag(name)} has no effect without {_flag(other)}; give both")
        if len(set(self.sample)) < len(self.sample):
            raise UsageError("--sample names one sample twice; leave one out")
        if self.fastq and len(self.sample) > 1:
            raise UsageError("--fastq writes one library; run once for each --sample")

    def _is_set(self, name: str) -> bool:
        return getattr(self, name) != getattr(SimulationSettings, name)

    def _choose(self, name: str, choices: tuple[str, ...]) -> None:
        if (value := getattr(self, name)) not in choices:
            raise UsageError(f"{_flag(name)} must be {' or '.join(choices)}, not {value!r}")

    def _require(self, name: str, low: float, high: float, *, whole: bool = False) -> None:
        value = getattr(self, name)
        is_number = hasattr(value, "__index__" if whole else "__float__")
        if not (is_number and low <= value <= high):  # NaN fails the comparison
            kind = "a whole number" if whole else "a number"
            raise UsageError(
                f"{_flag(name)} must be {kind} from {low:,} to {high:,}, not {value!r}"
            )


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
