import numpy as np
import pytest
from scipy.integrate import quad

from mimac.rates.gompertz import hazard, mean_hazard


def test_the_hazard_by_hand():
    assert hazard(2, np.log(0.5), np.log(3), 0.25) == pytest.approx(0.5 * 3**2 + 0.25)


@pytest.mark.parametrize("slope", [-0.2, 0, 1e-12, 0.1])
def test_the_mean_hazard_is_the_integral_over_the_width(slope):
    integral = quad(hazard, 60, 65, args=(-9, slope, 0.002))[0]
    assert mean_hazard(60, 65, -9, slope, 0.002) == pytest.approx(integral / 5, rel=1e-12)
