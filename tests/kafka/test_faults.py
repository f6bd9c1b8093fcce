import random

import pytest

from tests.faults.run import AUTO_CREATING, KILLS, OTHERS, run

pytestmark = pytest.mark.kafka


def test_no_fault_loses_repeats_or_contradicts_an_output(own_broker, tmp_path):
    seed = 7
    faults = [*KILLS, *OTHERS, "freeze at journal:written", "freeze at progress:before"]
    random.Random(seed).shuffle(faults)
    inputs, outputs = run(own_broker(settings=AUTO_CREATING), tmp_path, seed, faults)
    assert inputs > outputs > 1000
