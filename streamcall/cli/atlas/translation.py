"""From ATLAS's command line to a job: the engine's options, and the files to write."""

import contextlib
import difflib
import json
import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

from streamcall.cli.atlas import keys
from streamcall.cli.atlas.keys import TASKS, is_flag
from streamcall.config.commands import make_options, option_fields
from streamcall.config.fields import flag_of
from streamcall.config.methods import METHODS
from streamcall.config.options import Options
from streamcall.errors import UsageError

# The engine's advice for a model that does not fit. Here, no model means no damage.
_LEARN_BY_DEFAULT = re.compile(r"if it is not of these reads, leave out .* to learn one")
_SAME_VALUES = {"--haploid": "haploid", "--min-length": "filterReadLength"}  # in remedies
_FLAG = re.compile(r"(?<!\S)--?[a-z][a-z\d-]*(?![A-Z\w-])")
_NO_PRINT_ALL = "only variant sites are written; add {} to get every covered site, as ATLAS does"


class CommandLine(NamedTuple):
    task: str
    values: dict[str, str | None]  # None for a bare flag
    is_new: bool

    def spell(self, key: str) -> str:
        return f"--{key}" if self.is_new else key


def read_words(words: list[str]) -> CommandLine:
    """Read either spelling: ``task=call bam=x.bam`` or ``call --bam x.bam``."""
    values: dict[str, str | None] = {}
    left = list(words)
    while left:
        word = left.pop(0)
        key, equals, text = word.removeprefix("--").partition("=")
        value = text if equals else None
        if word in TASKS:
            key, value = "task", word
        elif word.startswith("--") and not equals and not is_flag(key):
            value = left.pop(0) if left and not left[0].startswith("--") else None
        if values.setdefault(key, value) != value:
            raise UsageError(f"{key} is given twice, with different values; keep one")
    task = values.pop("task", None)
    if task is None and words and words[0].isalpha() and not is_flag(words[0]):
        task = words[0]
    if task not in TASKS:
        problem = f"the task {task} is not supported" if task else "no task is given"
        raise UsageError(f"{problem}; choose from call, theta, PMD, recal, estimateErrors")
    return CommandLine(task, values, any(word.startswith("--") for word in words))


@dataclass(frozen=True, kw_only=True)
class Job:
    task: str
    is_new: bool
    bam: str
    outputs: list[Path]
    options: Options
    warnings: list[str]
    quiet: bool = False
    c_to_t: str | None = None
    g_to_a: str | None = None
    genome_wide: bool = False
    min_sites: int = 1000
    damage_positions: int = 50
    recalibration_model: str = "qualFuncPosSpecificContext"  # the closest to what is learnt


class Translation:
    """Turns one of ATLAS's command lines into a Job, and the engine's messages into its words."""

    def __init__(self, line: CommandLine) -> None:
        self._line = line
        self._task, self._implied_method = keys.TASKS[line.task]
        self._given: dict[str, Any] = {}  # by target
        self._spelt: dict[str, str] = {}  # the key that the user gave for each target
        self._choices: list[keys.ReadChoice] = []
        self._warnings: list[str] = []

    def job(self) -> Job:
        for key, value in self._line.values.items():
            self._read(key, value)
        given = self._given
        if (bam := given.pop("bam", None)) is None:
            raise UsageError(f"no reads are given; name them with {self._line.spell('bam')}")
        if bam == "-" and "out" not in given:
            raise UsageError(f"reads from stdin have no name; give {self._line.spell('out')}")
        out = given.pop("out", None) or bam.removesuffix(Path(bam).suffix)
        # As in ATLAS, all reads are of one sample.
        given.setdefault("sample", out)
        endings = [self._set_calling()] if self._task == "call" else self._endings()
        if self._task in keys.MODELLED:
            self._set_models()
        settings = {one.name: given.pop(one.name) for one in fields(Job) if one.name in given}
        return Job(
            task=self._task,
            is_new=self._line.is_new,
            bam=bam,
            outputs=[Path(f"{out}_{ending}") for ending in endings],
            options=make_options("call", self._filters() | given),
            warnings=self._warnings,
            **settings,
        )

    def reworded(self, message: str) -> str:
        """One of the engine's messages, with ATLAS's keys in place of streamcall's flags."""
        names = {flag_of(target): key for target, key in self._spelt.items()}
        names |= {
            "--targets": self._line.spell("regions"),
            "-f": self._line.spell("fasta"),
            "--gvcf": "the method gVCF",
        }
        message = _LEARN_BY_DEFAULT.sub("learn one with the task estimateErrors", message)
        for flag, key in _SAME_VALUES.items():
            typed = self._line.spell(key) + (" " if self._line.is_new else "=")
            message = message.replace(f"give {flag} ", f"give {typed}")
        parts = message.split("`")  # what is quoted is another command
        lacking = {flag_of(field.name) for field in option_fields("call")} - names.keys()
        lacking -= {f"--{key}" for key in (*keys.KEYS, *self._line.values)}
        named = dict.fromkeys(flag for part in parts[::2] for flag in _FLAG.findall(part))
        parts[::2] = (
            _FLAG.sub(lambda flag: names.get(flag[0], flag[0]), one) for one in parts[::2]
        )
        if foreign := [flag for flag in named if flag in lacking]:
            parts[-1] += f" (for {' and '.join(foreign)}, run streamcall without `atlas`)"
        return "`".join(parts)

    def _read(self, key: str, value: str | None) -> None:
        name = self._line.spell(key)
        if keys.is_flag(key) and value is not None:
            raise UsageError(f"{name} takes no value; give it alone, or leave it out")
        if key in keys.READ_CHOICES:
            self._choices.append(keys.READ_CHOICES[key])
        elif key in keys.KEYS and self._task in keys.KEYS[key].tasks:
            self._take(name, keys.KEYS[key], value)
        elif key == "alleles":
            raise UsageError(f"{name} is not supported in this task; list the sites in regions")
        elif key in keys.KEYS:
            reason = f"the task {self._task} does not use it"
            if self._task not in keys.MODELLED and keys.KEYS[key].tasks == keys.MODELLED:
                reason = "damage, error rates and variation are learnt together, from whole reads"
            self._warnings.append(f"{name} is ignored: {reason}")
        elif key in keys.REFUSED:
            if not _filters_nothing(key, value):
                raise UsageError(f"{name} is not supported; {keys.REFUSED[key]}")
        elif key in keys.HARMLESS:
            self._warnings.append(f"{name} is ignored: {keys.HARMLESS[key]}")
        else:
            known = {one.lower(): one for one in (*keys.KEYS, *keys.READ_CHOICES, *keys.REFUSED)}
            close = difflib.get_close_matches(key.lower(), known, 1, 0.8)
            hint = f"; did you mean {self._line.spell(known[close[0]])}?" if close else ""
            self._warnings.append(f"{name} is unknown, and ignored{hint}")

    def _take(self, name: str, key: keys.Key, value: str | None) -> None:
        if (other := self._spelt.setdefault(key.target, name)) != name:
            raise UsageError(f"{other} and {name} set the same thing; keep one")
        if key.parse is None:
            self._given[key.target] = True
        elif not value:
            raise UsageError(f"{name} needs a value; give one")
        else:
            try:
                self._given[key.target] = key.parse(value)
            except ValueError as error:
                raise UsageError(f"{name} {value!r}: {error}") from None

    def _ignore(self, targets: str, reason: str) -> None:
        for target in targets.split():
            if self._given.pop(target, None) is not None:
                self._warnings.append(f"{self._spelt[target]} is ignored: {reason}")

    def _filters(self) -> dict[str, Any]:
        kept = dropped = required = 0
        for choice in self._choices:
            kept, dropped = kept | choice.keeps, dropped | choice.drops
            required |= choice.requires
        if dropped & required:
            raise UsageError("these keepOnly flags together leave no reads; keep one")
        return keys.DEFAULT_FILTERS | {
            "exclude_flags": keys.DROPPED_FLAGS & ~kept | dropped,
            "require_flags": required,
            "proper_pairs": not any(choice.keeps_improper for choice in self._choices),
        }

    def _set_calling(self) -> str:
        """Set the options of the task call. Returns how the VCF's name ends."""
        given = self._given
        name = given.get("method", self._implied_method or "MLE")
        if self._implied_method not in (None, name):
            raise UsageError(f"the task {self._line.task} has its own method; use the task call")
        method = keys.METHODS[name]
        given["method"] = method.name
        given.setdefault("info_fields", ["none"])
        if not METHODS[method.name].fits_prior:
            self._ignore("prior theta default_theta equal_base_freq", f"{name} has no prior")
        elif given.setdefault("prior", "theta") == "unif":
            given["prior"] = "flat"
            self._ignore("theta default_theta equal_base_freq", "the prior is uniform")
        elif "theta" in given:
            self._ignore("default_theta", "theta is fixed")
        if name in ("randomBase", "majorityBase"):
            # Given damage, streamcall's own methods would leave out the bases that it may have hit.
            self._ignore("pmd c_to_t g_to_a recal read_group_info", f"{name} only counts bases")
        if name == "gVCF":
            given["gvcf"] = True
            self._ignore("all_sites", "a gVCF covers every position")
        else:
            given.setdefault("format_fields", method.fields)
            if "alleles" in given:
                self._ignore("no_triallelic", "the alleles are listed")
            elif "all_sites" not in given:
                self._warnings.append(_NO_PRINT_ALL.format(self._line.spell("printAll")))
        stem = f"calls_{method.new_file}" if self._line.is_new else method.legacy_file
        return f"{stem}.vcf.gz"

    def _endings(self) -> list[str]:
        functions = ["Empiric"] + ["Exponential"] * (not self._given.pop("only_empiric", False))
        return {
            "theta": ["theta.txt.gz" if self._line.is_new else "theta_estimates.txt.gz"],
            "PMD": [f"PMD_input_{function}.txt" for function in functions],
            "recal": ["recalibrationEM.txt"],
            "estimateErrors": ["RGInfo.json"],
        }[self._task]

    def _set_models(self) -> None:
        given = self._given
        given["equal_rates"] = True
        if curves := [target for target in ("c_to_t", "g_to_a") if target in given]:
            if "pmd" in given:
                both = f"{self._spelt['pmd']} and {self._spelt[curves[0]]}"
                raise UsageError(f"{both} set the same thing; keep one")
            given["pmd"] = "none"  # Options has no place for two curves, so the task sets them
        if (path := given.pop("read_group_info", None)) is not None:
            for part in _parts_of(path):
                given.setdefault(part, path)
                self._spelt.setdefault(part, self._spelt["read_group_info"])
        if not given.keys() & {"pmd", "recal"}:
            given["profile"] = "none"


def _filters_nothing(key: str, value: str | None) -> bool:
    try:
        return key in keys.NO_FILTER and keys.NO_FILTER[key](float(value or ""))
    except ValueError:
        return False


def _parts_of(path: str) -> list[str]:
    """The models that an RGInfo file holds. If in doubt both, so that its reader says why."""
    parts = ["pmd", "recal"]
    with contextlib.suppress(OSError, ValueError, AttributeError, RecursionError):
        groups = [
            one for one in json.loads(Path(path).read_bytes()).values() if isinstance(one, dict)
        ]
        return [part for part in parts if any(one.get(part) is not None for one in groups)] or parts
    return parts
