import pytest

from tests.fuzz.mutations import fuzz


@pytest.mark.slow
@pytest.mark.bounds
def test_mutated_inputs_give_a_result_or_a_clear_error(tmp_path):
    accepted = fuzz(tmp_path, rounds=60, seed=0)
    assert all(0 < count < 60 for count in accepted.values()), accepted
