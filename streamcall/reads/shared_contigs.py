"""One list of contigs for all inputs and the reference, however each names and orders them."""

from collections.abc import Sequence

from streamcall.genome.contig_names import counterparts
from streamcall.genome.contigs import Contigs, check_name
from streamcall.genome.reference import Reference

Lengths = dict[str, int]


def shared_contigs(
    headers: Sequence[Lengths],
    reference: Reference | None,
    source: str,
    unread: Sequence[Lengths] = (),
) -> Contigs:
    """Names and order are those of the first header, and lengths the reference's.

    An input that gives a contig another length is refused only if it has a usable read there.
    Contigs that only the ``unread`` headers declare come last, so they renumber no other.
    """
    lengths = headers[0]
    aliases: dict[str, str] = {}
    for header in {id(one): one for one in headers[1:] if one is not headers[0]}.values():
        aliases |= counterparts(header, lengths)
        lengths = _woven(lengths, {aliases.get(name, name): one for name, one in header.items()})
    for header in {id(one): one for one in unread}.values():
        aliases |= counterparts(header, lengths)
        lengths = lengths | {
            name: one for name, one in header.items() if name not in lengths and name not in aliases
        }
    if reference:
        reference.take_names(lengths)
        if not all((*headers, *unread)):
            for name in reference.lengths:
                check_name(name, str(reference.path))
            lengths = lengths | reference.lengths if all(headers) else reference.lengths | lengths
    known = reference.lengths if reference else {}
    contigs = Contigs((name, known.get(name, one)) for name, one in lengths.items())
    contigs.numbers |= {alias: contigs.numbers[name] for alias, name in aliases.items()}
    if reference:
        reference.attach(contigs, source)
    return contigs


def _woven(known: Lengths, more: Lengths) -> Lengths:
    """Each new contig goes before the known one that follows it in ``more``."""
    before: dict[str, Lengths] = {}
    new: Lengths = {}
    for name, length in more.items():
        if name not in known:
            new[name] = length
        elif new:
            before[name], new = new, {}
    woven: Lengths = {}
    for name, length in known.items():
        woven |= before.get(name, {}) | {name: length}
    return woven | new
