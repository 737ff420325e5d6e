"""The models that the user gave with --pmd and --recal, looked up by read group."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Generic, TypeVar

from streamcall.errors import InputError, UsageError, warn
from streamcall.model import atlas_legacy
from streamcall.model.damage import Damage
from streamcall.model.recalibration import AS_STATED, Recalibration
from streamcall.reads.contigs import some_names
from streamcall.reads.read_groups import NO_READ_GROUP
from streamcall.support.tables import numbered_lines

Model = TypeVar("Model")
Given = str | os.PathLike[str] | None


class _ByReadGroup(Generic[Model]):
    """A string gives one model for all read groups; a file gives one for each."""

    def __init__(
        self,
        flag: str,
        given: Given,
        from_string: Callable[[str], Model],
        from_lines: Callable[[atlas_legacy.Lines, str], dict[str, Model]],
    ) -> None:
        self.source = "none" if given is None else os.fspath(given)
        self._for_all: Model | None = None
        self._by_group: dict[str, Model] = {}
        is_string = self.source.lower() == "none" or "[" in self.source
        if given is not None and (os.path.exists(given) or not is_string):  # noqa: PTH110
            self._by_group = from_lines(numbered_lines(Path(given)), self.source)
            return
        try:
            self._for_all = from_string(self.source)
        except ValueError as error:
            raise UsageError(f"{flag}: {error}") from None

    def find(self, group: str) -> Model | None:
        if group == NO_READ_GROUP and len(self._by_group) == 1:
            return next(iter(self._by_group.values()))
        return self._by_group.get(group, self._for_all)

    def lacks(self, group: str) -> str:
        reads = f"read group {group}" if group else "reads without a read group"
        return f"{self.source}: has no model for {reads} (only for {some_names(self._by_group)})"


class GivenModels:
    def __init__(self, pmd: Given, recal: Given) -> None:
        self._damage = _ByReadGroup(
            "--pmd", pmd, atlas_legacy.damage_from_string, atlas_legacy.damage_from_lines
        )
        self._recalibration = _ByReadGroup(
            "--recal",
            recal,
            lambda text: [atlas_legacy.recalibration_from_string(text)] * 2,
            atlas_legacy.recalibration_from_lines,
        )
        self.description = "none"
        if pmd is not None or recal is not None:
            self.description = (
                f"damage: {self._damage.source}; recalibration: {self._recalibration.source}"
            )

    def for_read_group(self, group: str) -> list[tuple[Damage, Recalibration]]:
        """The models of its first mates (and single reads), and of its second mates."""
        damage = self._damage.find(group)
        if damage is None:
            raise InputError(f"{self._damage.lacks(group)}; add one, or give one function for all")
        recalibrations = self._recalibration.find(group)
        if recalibrations is None:
            warn(f"{self._recalibration.lacks(group)}, so their stated qualities are used")
        return [(damage, recalibration) for recalibration in recalibrations or [AS_STATED] * 2]
