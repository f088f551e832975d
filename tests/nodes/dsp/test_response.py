import numpy as np
import pytest
from scipy.integrate import quad

from nodes.dsp.response import AbsorbingSphere, PassiveSphere, sampled_response

ABSORBING = AbsorbingSphere(diffusion=4e-10, distance=5e-7, radius=1e-7)


@pytest.mark.parametrize("sphere", [ABSORBING, PassiveSphere(4e-10, 5e-7, 5e-8, (3e-3, 1e-3))])
def test_the_response_is_largest_at_the_peak_time(sphere):
    times = sphere.peak_time * np.linspace(0.5, 1.5, 101)
    assert sphere.response(times, 1e-9).argmax() == 50


def test_an_absorbing_sample_is_the_integral_of_the_first_hitting_density():
    def density(t):
        return 0.2 * 4e-7 / np.sqrt(4 * np.pi * 4e-10 * t**3) * np.exp(-(4e-7**2) / (4 * 4e-10 * t))

    expected = [quad(density, i * 5e-5, (i + 1) * 5e-5)[0] for i in range(6)]
    assert sampled_response(ABSORBING, 1e-4, 3, 2).ravel() == pytest.approx(expected, rel=1e-5)
