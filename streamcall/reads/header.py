"""The SAM header: contigs, read groups and their samples."""

from dataclasses import dataclass, field

from streamcall.errors import InputError
from streamcall.reads.contigs import MAX_POSITION
from streamcall.support.streams import to_text


@dataclass
class Header:
    present: bool = False
    contigs: dict[str, int] = field(default_factory=dict)  # name: length
    samples: dict[str, str | None] = field(default_factory=dict)  # read group: its SM

    def add_contig(self, name: str, length: int, where: str) -> None:
        if not name or not 0 <= length <= MAX_POSITION:
            raise InputError(
                f"{where}: a contig needs a name (SN) and a length (LN); fix the header"
            )
        if name in self.contigs:
            raise InputError(f"{where}: contig {name} is declared twice; fix the header")
        self.contigs[name] = length


def parse_header(text: bytes, name: str, *, with_contigs: bool = True) -> Header:
    header = Header(present=bool(text))
    for number, line in enumerate(to_text(text).split("\n"), 1):
        kind, *fields = line.rstrip("\r\0").split("\t")
        tags = {entry[:2]: entry[3:] for entry in fields}
        if kind == "@SQ" and with_contigs:
            length = tags.get("LN", "").strip()
            valid = length.isascii() and length.isdigit() and len(length) < 20
            header.add_contig(
                tags.get("SN", ""), int(length) if valid else -1, f"{name}, line {number}"
            )
        elif kind == "@RG" and "ID" in tags:
            header.samples[tags["ID"]] = tags.get("SM") or None
    return header
