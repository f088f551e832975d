import numpy as np
import pytest

from nodes.dsp.filtering import ForwardFilter, to_float32


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.uint32, np.float32, np.float64])
def test_blocks_off_the_wire_are_filtered_whatever_their_type_and_alignment(dtype):
    rng = np.random.default_rng(0)
    counts, weights = rng.integers(0, 256, (1100, 2)), rng.normal(size=6)
    block = np.frombuffer(b"\0" + counts.astype(dtype).tobytes(), dtype, offset=1).reshape(-1, 2)
    expected = np.correlate(np.append([7, 8, 7, 8], counts), weights)[::2] + 0.25
    assert ForwardFilter(3, np.array([7, 8])).run(block, weights, 0.25) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("level", [0.5, 0.43, 0.1, 0.0, -3.3, 12345.678])
def test_narrowing_moves_no_value_across_the_threshold(level):
    values = level + np.array([-1, -1e-8, -1e-11, 0, 1e-11, 1e-8, 1])
    soft = to_float32(values, np.array([level]))
    assert soft == pytest.approx(values, rel=3e-7, abs=1e-30)
    assert (soft >= level).tolist() == (soft.astype(float) >= level).tolist() == (values >= level).tolist()
