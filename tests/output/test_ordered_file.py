import contextlib

import pytest

from streamcall import StreamcallWarning
from streamcall.output import ordered_file


def test_early_records_wait_compressed_and_a_file_of_them_is_announced(monkeypatch):
    monkeypatch.setattr(ordered_file, "IN_MEMORY", 5000)
    written, text = [], b"chr2 100 . A G\n" * 10_000
    with contextlib.ExitStack() as files:
        file = ordered_file.OrderedFile(written.append, files)
        file.set_order([(0, 0), (1, 0), (2, 0)])
        file.write_records(0, b"first")
        file.write_records(2, text)  # 150 kB, which fit in memory only because they shrink
        with pytest.warns(StreamcallWarning, match="waiting in a compressed file") as caught:
            for _ in range(20):
                file.write_records(2, text)
        file.write_records(1, b"second")
        assert [*written, *file.held_back()] == [b"first", b"second", *[text] * 21]
    assert len(caught) == 1
