import pytest

from streamcall import UsageError
from streamcall.genome.chromosomes import SexChromosomes, named_by_user
from streamcall.genome.contigs import Contigs
from streamcall.genome.reference import Reference


def kinds(names, given=(), reference=None, lengths=()):
    contigs = Contigs(zip(names.split(), lengths or [4] * 9, strict=False))
    found = SexChromosomes(contigs, reference, named_by_user(given, contigs))
    return {contigs.names[contig]: kind for contig, kind in found.items()}


def test_usual_names():
    assert kinds("1 chrX chrX_random Y") == {"chrX": "X", "Y": "Y"}
    assert kinds("NC_000001.11 NC_000023.11 CM000686.2") == {"NC_000023.11": "X", "CM000686.2": "Y"}
    assert kinds("chr1 chrZ chrW") == {"chrZ": "Z", "chrW": "W"}
    assert kinds("a b", lengths=[4, 155_270_560]) == {"b": "X"}
    assert kinds("chrIX chrX chrXI") == {}


def test_titles(tmp_path):
    titles = [
        "a Bos taurus chromosome 1, ARS",
        "b Bos taurus chromosome X, ARS",
        "c chromosome X unlocalized",
    ]
    (path := tmp_path / "ref.fa").write_text("".join(f">{title}\nACGT\n" for title in titles))
    reference = Reference(path)
    assert kinds("a b c", reference=reference) == {"b": "X"}
    reference.close()


def test_the_users_word_wins():
    assert kinds("a b X Y", ["X=a", "x=b", "A=Y"]) == {"a": "X", "b": "X"}


@pytest.mark.parametrize(
    ("given", "message"),
    [(["a"], "write X=NAME"), (["X=c"], "no contig"), (["X=a", "Y=a"], "both")],
)
def test_what_is_refused(given, message):
    with pytest.raises(UsageError, match=message):
        kinds("a b", given)
