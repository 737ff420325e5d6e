"""Genetic distances along the contigs, from a map or else at 1 cM for each Mb."""

import contextlib
import functools
import itertools
import operator
import os
import re
import threading
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from streamcall.config.fields import FilePath
from streamcall.errors import InputError, warn
from streamcall.genome.contig_names import NameMatcher
from streamcall.genome.contigs import POSITION_BITS, POSITION_MASK, Contigs, plain_name, some_names
from streamcall.genome.map_files import MapFile, open_map
from streamcall.support.arrays import Floats, Integers, Table, as_array, from_planes, to_planes
from streamcall.support.streams import open_file, text_chunks

_USUAL_RATE = 1e-6  # cM for each base
_LEAST_RATE = 3e-8  # below which a map is more likely in Morgans
_STEPS_PER_CM = 1e7
_FAR_PAST = 1.001  # times a contig's length
_ASSUMED = "imputation assumes 1 cM for each Mb"
_PAR = re.compile(r"(X|23)[._-]?PAR[._-]?[12]?(?![a-z])", re.IGNORECASE)
_NON_PAR = re.compile(r"[._-]?non[._-]?PAR$", re.IGNORECASE)
_NAMED_MAP = re.compile(r"(?!.*readme).*map.*(?<!\.tar\.gz)(?<!\.zip)", re.IGNORECASE)
_IN_FILE_NAME = re.compile(r"(?<![a-z])chr(\d+[ABLR]?|[A-Z]{1,2})(?![a-z\d])", re.IGNORECASE)


class GeneticMap:
    """One file with any number of contigs, or a folder of such files."""

    def __init__(self, path: FilePath | None, contigs: Contigs) -> None:
        self._path, self._contigs = None if path is None else Path(path), contigs
        if self._path and not os.path.exists(self._path):
            open_file(self._path).close()  # raises the usual error
        self._matcher = NameMatcher(contigs, with_codes=True)
        # Each point's step from the last, deflated: about four bytes for a point.
        self._packed: dict[int, bytes] = {}
        self._points = functools.lru_cache(2)(self._unpack)
        self._checked: set[int] = set()
        self._lock = threading.Lock()

    def check(self, needed: Iterable[int]) -> None:
        """Read the maps of these contigs, and warn of any that have none."""
        with self._lock:
            if not (new := {*map(int, needed)} - self._checked):
                return
            if self._path:
                self._read(self._path, new)
                lacking = [self._contigs.names[one] for one in sorted(new - self._packed.keys())]
                if lacking:
                    warn(f"{self._path}: has no map of {some_names(lacking)}, so there {_ASSUMED}")
            elif not self._checked:
                warn(f"no --genetic-map is given, so {_ASSUMED}; a map makes it more accurate")
            self._checked |= new

    def centimorgans(self, loci: Integers) -> Floats:
        """Where loci of one contig lie on its map, which goes on at its mean rate at both ends."""
        positions = (loci & POSITION_MASK) + 1.0
        if not len(loci):
            return positions
        self.check([contig := int(loci[0]) >> POSITION_BITS])
        if contig not in self._packed:
            return positions * _USUAL_RATE
        known, distances = self._points(contig)
        rate = (distances[-1] - distances[0]) / (known[-1] - known[0])
        beyond = positions - positions.clip(known[0], known[-1])
        return np.interp(positions, known, distances) + rate * beyond

    def _unpack(self, contig: int) -> tuple[Floats, Floats]:
        steps = from_planes(as_array(zlib.decompress(self._packed[contig])), np.dtype(np.int64))
        positions, distances = np.cumsum(steps.reshape(2, -1), axis=1)
        return positions.astype(np.float64), distances / _STEPS_PER_CM

    def _read(self, path: Path, needed: set[int]) -> None:
        names: dict[str, None] = {}
        sources: dict[int, str] = {}  # of the contigs that were read
        is_folder, matches = path.is_dir(), False
        for file in _map_files(path):
            for name, runs in itertools.groupby(file.runs(), operator.itemgetter(0)):
                name = name or self._name_in(file.source)
                contig = self._find(name, file.source)
                names[name], matches = None, matches or contig is not None
                if contig is not None and contig in needed:
                    if contig in sources:
                        raise _twice(name, file.source, sources[contig])
                    sources[contig] = file.source
                    self._add(contig, name, (rows for _, rows in runs), file.source)
                elif is_folder and _is_named_after(name, file.source):
                    break
        if not names:
            raise InputError(f"{path}: holds no genetic map; give a map, or a folder of them")
        if not matches:
            raise InputError(
                f"{path}: none of its contigs ({some_names(names)}) is among the reads' "
                f"({some_names(self._contigs.names)}); rename them, or use a map for this reference"
            )

    def _find(self, name: str, source: str) -> int | None:
        """Maps of the pseudoautosomal regions count from their own starts, so are not X's."""
        if _PAR.search(Path(source).name) or self._matcher.part_of(name):
            return None
        return self._matcher.find(_NON_PAR.sub("", name), source)

    def _name_in(self, source: str) -> str:
        """The contig that a file's name tells."""
        name = Path(source).name
        if found := _IN_FILE_NAME.search(name):
            return found[0]
        if self._matcher.knows(stem := name.partition(".")[0]):
            return stem
        words = re.split(r"[._-]", name)
        if len(bare := [one for one in words if one.isdecimal() or one in ("X", "Y")]) == 1:
            return bare[0]
        raise InputError(
            f"{source}: neither a column nor its name tells its contig; name it as in chr20.map"
        )

    def _add(self, contig: int, name: str, runs: Iterator[Table], source: str) -> None:
        parts = [
            (one["position"].copy(), one["centimorgans"].copy(), one["line"].copy()) for one in runs
        ]
        positions, distances, lines = map(np.concatenate, zip(*parts, strict=True))
        for at in np.flatnonzero((np.diff(positions) < 0) | (np.diff(distances) < 0))[:1]:
            place = f"{source}, line {lines[at + 1]}"
            if positions[at + 1] < positions[at]:
                raise InputError(
                    f"{place}: {name}:{positions[at + 1]} comes after {name}:{positions[at]}; "
                    "sort the map by position"
                )
            raise InputError(
                f"{place}: the map runs backwards, from {distances[at]:.9g} to "
                f"{distances[at + 1]:.9g} cM; give cM from the contig's start, or remove the line"
            )
        if positions[-1] > _FAR_PAST * (length := self._contigs.lengths[contig]):
            warn(
                f"{source}: runs to {name}:{positions[-1]}, but that contig has {length:,} bases; "
                "check that it is for the genome build that the reads were aligned to"
            )
        span, distance = positions[-1] - positions[0], distances[-1] - distances[0]
        if not span or not distance:
            raise InputError(
                f"{source}: gives no genetic distance on {name}; use a map with cM, or give none"
            )
        if distance < _LEAST_RATE * span and not self._packed:
            warn(
                f"{source}: has only {1e6 * distance / span:.2g} cM for each Mb of {name}; "
                "if it is in Morgans, multiply them by 100"
            )
        points = np.stack([positions, np.rint(distances * _STEPS_PER_CM).astype(np.int64)])
        self._packed[contig] = zlib.compress(to_planes(np.diff(points, prepend=0).ravel()), 1)


def _map_files(path: Path) -> Iterator[MapFile]:
    """In a folder, a file that is no map is passed over, unless its name says that it is one."""
    is_folder = path.is_dir()
    for one in sorted(path.iterdir()) if is_folder else [path]:
        if is_folder and (one.name.startswith(".") or one.is_dir()):
            continue
        must_be_map = not is_folder or bool(_NAMED_MAP.fullmatch(one.name))
        with contextlib.closing(text_chunks(one)) as text:  # type: ignore[type-var]
            file = None
            with contextlib.suppress(*() if must_be_map else (InputError,)):
                file = open_map(text, str(one), must_be_map=must_be_map)
            if file:
                yield file
            elif must_be_map:
                raise InputError(
                    f"{one}: is no genetic map of a known format; give it a heading such as "
                    "`pos chr cM`, or PLINK's four columns"
                )


def _is_named_after(contig: str, source: str) -> bool:
    """Whether a file is just this contig's, by its name."""
    found = _IN_FILE_NAME.findall(Path(source).name.replace("-", "to"))  # not chr1-22
    return [*map(plain_name, found)] == [plain_name(contig)]


def _twice(name: str, source: str, earlier: str) -> InputError:
    if source == earlier:
        return InputError(f"{source}: the rows of {name} are in two places; sort it by contig")
    return InputError(f"{source}: {name} has a map in {earlier} too; keep only one in the folder")
