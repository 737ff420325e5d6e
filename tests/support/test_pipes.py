import os
import threading
import time

import numpy as np
import pytest

from streamcall.support.arrays import as_array
from streamcall.support.parsing import count_byte
from streamcall.support.streams import read_chunks

DATA = np.random.default_rng(0).bytes(3_000_000)


@pytest.mark.parametrize("blocking", [True, False])
@pytest.mark.parametrize("buffering", [-1, 0])
@pytest.mark.parametrize("size", [1000, 2_000_000])
def test_a_pipe_is_read_whole_however_its_writer_pauses(blocking, buffering, size):
    reading, writing = os.pipe()
    os.set_blocking(reading, blocking)

    def write():
        with os.fdopen(writing, "wb") as pipe:
            for piece in (DATA[:1], DATA[1:5000], DATA[5000:]):
                time.sleep(0.02)
                pipe.write(piece)
                pipe.flush()

    writer = threading.Thread(target=write)
    writer.start()
    with os.fdopen(reading, "rb", buffering) as pipe:
        chunks = list(read_chunks(pipe, size))
    writer.join()
    assert b"".join(chunks) == DATA
    assert max(map(len, chunks)) <= size


@pytest.mark.parametrize("byte", [0, 10, 255])
def test_bytes_are_counted_up_to_any_end(byte):
    data = bytes([byte, 1, byte]) * 20 + DATA[:5000]
    for end in [*range(50), len(data)]:
        assert count_byte(as_array(data[:end]), byte) == data[:end].count(byte)
