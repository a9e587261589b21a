import numpy as np
import pytest
from scipy import optimize

from distmle.core.classification.discriminative.descent import descend


def valley(point):
    return 1 + optimize.rosen(point), optimize.rosen_der(point)


def test_it_finds_the_bottom_of_rosenbrocks_valley():
    np.testing.assert_allclose(descend(valley, np.zeros(5), 200, 0), 1, atol=1e-5)


@pytest.mark.parametrize("budget", [1, 2, 3, 10])
def test_it_keeps_to_its_budget_and_never_ends_higher(budget):
    values = []

    def counted(point):
        values.append(valley(point))
        return values[-1]

    found = descend(counted, np.full(5, 0.9), budget, 0)
    assert len(values) == budget
    assert valley(found)[0] <= values[0][0]
