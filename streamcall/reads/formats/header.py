"""The SAM header: contigs, read groups and their samples."""

from dataclasses import dataclass, field

from streamcall.errors import InputError
from streamcall.genome.contigs import MAX_CONTIGS, MAX_POSITION, check_name
from streamcall.support.streams import to_text

MAX_HEADER = 128 << 20
_USED_TAGS = {"@SQ": ("SN", "LN"), "@RG": ("ID", "SM")}


@dataclass
class Header:
    contigs: dict[str, int] = field(default_factory=dict)  # name: length
    samples: dict[str, str | None] = field(default_factory=dict)  # read group: its SM

    def add_contig(self, name: str, length: int, where: str) -> None:
        if not name or not 0 < length <= MAX_POSITION:
            raise InputError(
                f"{where}: a contig needs a name (SN) and a length (LN) above 0; fix the header"
            )
        if name in self.contigs:
            raise InputError(f"{where}: contig {name} is declared twice; fix the header")
        check_name(name, where)
        self.contigs[name] = length

    def add_read_group(self, name: str | None, sample: str | None, where: str) -> None:
        """Merged files often repeat a line, which does no harm."""
        if name is None:
            raise InputError(f"{where}: a read group needs an ID; fix the header")
        if self.samples.setdefault(name, sample) != sample:
            raise InputError(f"{where}: read group {name} has two samples; fix the header")


def header_too_large(source: str) -> InputError:
    return InputError(
        f"{source}: its header has over {MAX_HEADER >> 20} MB or {MAX_CONTIGS:,} contigs; "
        "check that the file is whole, and drop the contigs that have no reads"
    )


def parse_header(text: bytes, name: str, *, with_contigs: bool = True) -> Header:
    if text.count(b"@SQ\t") > MAX_CONTIGS:
        raise header_too_large(name)
    header = Header()
    for number, line in enumerate(to_text(text).split("\n"), 1):
        kind, *fields = line.rstrip("\r\0").split("\t")
        if kind not in _USED_TAGS or (kind == "@SQ" and not with_contigs):
            continue
        where = f"{name}, line {number}"
        tags: dict[str, str] = {}
        for entry in fields:
            tag, value = entry[:2], entry[3:]
            if tags.setdefault(tag, value) != value and tag in _USED_TAGS[kind]:
                raise InputError(f"{where}: gives {tag} twice; fix the header")
        if kind == "@RG":
            header.add_read_group(tags.get("ID"), tags.get("SM") or None, where)
        else:
            length = tags.get("LN", "").strip()
            valid = length.isascii() and length.isdigit() and len(length) < 20
            header.add_contig(tags.get("SN", ""), int(length) if valid else -1, where)
    return header
