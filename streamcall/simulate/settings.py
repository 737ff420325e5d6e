"""What to simulate. Imports nothing heavy, as the command line builds its flags from it."""

import math
from dataclasses import dataclass, field

from streamcall.errors import UsageError
from streamcall.support.lengths import parse_length

LIBRARIES = ("double-stranded", "single-stranded")
SHORTEST_MOLECULE = 2  # SAM would take a lone base of quality 9, "*", for one without a quality
LONGEST_CONTIG = 2**31 - 1  # BAM's limit
_LONGEST_READ = 100_000
_HIGHEST_QUALITY = 93  # SAM's limit


class _Default(float):
    """A number that the user did not choose, and that another option may therefore overrule."""


def _about(help_text: str, parse: object) -> dict[str, object]:
    return {"help": help_text, "metavar": "X" if parse is float else "N", "parse": parse}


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

    def __post_init__(self) -> None:
        self._require("seed", 0, 2**64 - 1, whole=True)
        self._check_genome()
        self._check_variants()
        self._check_molecules()
        self._check_damage()
        self._check_qualities()

    @property
    def contig_lengths(self) -> list[int]:
        share, spare = divmod(self.length, self.contigs)
        return [share + (index < spare) for index in range(self.contigs)]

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
        """The c in force: ``damage=0`` drops the default background, but not a chosen one."""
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
        if self.length // self.contigs < self.molecule_length:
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
        if self.library not in LIBRARIES:
            raise UsageError(f"--library must be {' or '.join(LIBRARIES)}, not {self.library!r}")

    def _check_qualities(self) -> None:
        self._require("min_quality", 0, _HIGHEST_QUALITY, whole=True)
        self._require("max_quality", 0, _HIGHEST_QUALITY, whole=True)
        self._require("quality_scale", 0.01, 100)
        if self.min_quality > self.max_quality:
            raise UsageError(
                f"--min-quality {self.min_quality} is above --max-quality {self.max_quality}"
            )

    def _require(self, name: str, low: float, high: float, *, whole: bool = False) -> None:
        value = getattr(self, name)
        is_number = hasattr(value, "__index__" if whole else "__float__")
        if not (is_number and low <= value <= high):  # NaN fails the comparison
            flag = "--" + name.replace("_", "-")
            kind = "a whole number" if whole else "a number"
            raise UsageError(f"{flag} must be {kind} from {low:,} to {high:,}, not {value!r}")
