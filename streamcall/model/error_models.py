"""Which damage and error rates apply to each read group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from streamcall.errors import InputError, warn
from streamcall.genome.contigs import some_names
from streamcall.model.damage import NO_DAMAGE, Damage
from streamcall.model.mapper import Mapper
from streamcall.model.profile import Profile, contents_of
from streamcall.model.recalibration import AS_STATED, Recalibration
from streamcall.model.variation import DEFAULT_VARIATION, Variation
from streamcall.pileup.observations import ROLES
from streamcall.reads.samples import NO_READ_GROUP, ReadGroup

Model = TypeVar("Model")
_MOST_MENTIONS = 3


@dataclass(frozen=True)
class ByReadGroup(Generic[Model]):
    """Models by read group: for each, those of single reads, first mates and second mates."""

    source: str
    groups: Mapping[str, list[Model]] = field(default_factory=dict)
    others: list[Model] | None = None
    _mentioned: list[str] = field(default_factory=list)

    def find(self, group: ReadGroup) -> list[Model] | None:
        """A read group's models, or else the ``others``. None if there are neither."""
        if group.name == NO_READ_GROUP and len(self.groups) == 1:
            return next(iter(self.groups.values()))
        return self.groups.get(group.label, self.groups.get(group.name, self.others))

    def mention(self, group: str, outcome: str) -> None:
        """Warn that a group is lacking, but not hundreds of times."""
        self._mentioned.append(group)
        if len(self._mentioned) <= _MOST_MENTIONS:
            more = "; more such are not listed" if len(self._mentioned) == _MOST_MENTIONS else ""
            warn(f"{self.lacks(group)}, so {outcome}{more}")

    def lacks(self, group: str) -> str:
        """Words that say that this read group has no model."""
        reads = f"read group {group}" if group else "reads without a read group"
        return f"{self.source}: has no model for {reads} (only for {some_names(self.groups)})"


def for_all(source: str, model: Model) -> ByReadGroup[Model]:
    """One model for every read group and mate."""
    return ByReadGroup(source, others=[model] * ROLES)


UNDAMAGED = for_all("", NO_DAMAGE)


class ErrorModels(NamedTuple):
    """One sample's damage and error rates, and the profile that they come from, if any."""

    description: str
    damage: ByReadGroup[Damage] = UNDAMAGED
    recalibration: ByReadGroup[Recalibration] = for_all("", AS_STATED)
    profile: Profile | None = None
    uncertainty: float = 0.0  # as in ProfileContents; other tools' models are taken as exact
    contamination: float = 0.0  # the share of reads from someone else that likelihoods allow for
    organelle_contamination: float = 0.0  # the same, in organelles
    stated_variation: Variation = DEFAULT_VARIATION  # without a profile

    @property
    def is_learnt(self) -> bool:
        return self.profile is not None and contents_of(self.profile).pooled.bases > 0

    @property
    def dilution(self) -> float:
        """The damage that all reads together show, over that of ``damage``.

        A learnt profile knows this. Any other model is taken for that of the sample's own reads.
        """
        if self.profile and self.is_learnt:
            return 1 - contents_of(self.profile).contamination
        return 1 - self.contamination

    def with_contamination(self, share: float, of_organelles: float) -> "ErrorModels":
        if share == of_organelles == 0:
            return self
        description = f"{self.description}; allowing for {100 * share:.3g}% contamination"
        if of_organelles != share:
            description += f", and {100 * of_organelles:.3g}% in organelles"
        return self._replace(
            description=description, contamination=share, organelle_contamination=of_organelles
        )

    @property
    def variation(self) -> Variation:
        return contents_of(self.profile).variation if self.profile else self.stated_variation

    @property
    def mapper(self) -> Mapper:
        return contents_of(self.profile).mapper if self.profile else Mapper()

    def describe_own(self, read_group: str) -> str | None:
        """A read group's model in words, or None unless a profile has one of its own for it."""
        has_own = self.profile and read_group in self.profile.read_groups
        return self.profile.describe(read_group) if self.profile and has_own else None

    def libraries(self) -> list[tuple[str, str]]:
        """Each read group of a profile that has several, and its model in words."""
        if self.profile is None or len(self.profile.read_groups) < 2:
            return []
        return [
            (name or "(none)", self.profile.describe(name)) for name in self.profile.read_groups
        ]

    def damage_of(self, group: ReadGroup) -> list[Damage]:
        """The damage of a group's single reads, first mates and second mates, or an error."""
        if (damage := self.damage.find(group)) is None:
            raise InputError(
                f"{self.damage.lacks(group.label)}; add one, or give one function for all"
            )
        return damage

    def for_read_group(self, group: ReadGroup) -> list[tuple[Damage, Recalibration]]:
        """The damage and error rates of a group's single reads, first mates and second mates."""
        damage, recalibration = self.damage_of(group), self.recalibration.find(group)
        if recalibration is None:
            self.recalibration.mention(group.label, "their stated qualities are used")
        if self.profile and self.damage.groups and damage is self.damage.others:
            self.damage.mention(group.label, "the pooled model is used")
        return list(zip(damage, recalibration or [AS_STATED] * ROLES, strict=True))


def models_of(profile: Profile, source: str) -> ErrorModels:
    """The models in a profile. ``source`` says where it came from, for messages."""
    pooled, libraries, *_ = contents_of(profile)
    description, source = f"{source}: {profile.describe()}", f"the profile ({source})"
    return ErrorModels(
        description,
        ByReadGroup(source, {name: one.damage for name, one in libraries.items()}, pooled.damage),
        ByReadGroup(
            source,
            {name: one.recalibration for name, one in libraries.items()},
            pooled.recalibration,
        ),
        profile,
        contents_of(profile).uncertainty,
    )


def describe_models(models: Sequence[ErrorModels], samples: Sequence[str]) -> list[tuple[str, str]]:
    """The models in words, as pairs of "profile" or "read_group" and a description.

    They go by sample, unless all have the same.
    """
    is_shared = all(
        one.damage is models[0].damage and one.description == models[0].description
        for one in models
    )
    facts = []
    for one, sample in [(models[0], "")] if is_shared else zip(models, samples, strict=True):
        facts.append(("profile", f"{sample}: {one.description}" if sample else one.description))
        facts += [("read_group", f"{name}: {text}") for name, text in one.libraries()]
    return facts
