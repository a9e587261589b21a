import numpy as np
import pytest
from scipy.optimize import linprog

from distmle.core.regression.separation import find_faces, limits


def separated_rows(rows, present):
    """The most rows that one direction can push to zero, by a linear program."""
    n, width = rows.shape
    found = linprog(
        np.r_[np.zeros(width), -np.ones(n)],
        A_ub=np.c_[rows, np.eye(n)],
        b_ub=np.zeros(n),
        A_eq=np.c_[rows[present], np.zeros((present.sum(), n))],
        b_eq=np.zeros(present.sum()),
        bounds=[(None, None)] * width + [(0, 1)] * n,
    )
    return found.x[width:] > 0.5


def faces_of(rows, present):
    presence = np.einsum("ij,ip,iq->jpq", present, rows, rows)
    return find_faces(presence, np.arange(len(presence)), rows)


@pytest.mark.parametrize("kind", ["numbers", "grid", "both"])
def test_the_faces_are_those_of_a_linear_program(kind):
    rng = np.random.default_rng(0)
    numbers, grid = rng.normal(size=(40, 4)), rng.integers(0, 3, (40, 4))
    both = np.c_[numbers[:, :2], grid[:, :2] > 0, numbers[:, 0] * (grid[:, 0] > 0)]
    design = np.c_[np.ones(40), {"numbers": numbers, "grid": grid, "both": both}[kind]]
    present = np.stack([rng.permutation(40) <= k % 4 for k in range(40)], axis=1)
    rows = np.linalg.qr(design)[0] * 40**0.5
    faces = faces_of(rows, present)
    expected = np.stack([separated_rows(design, column) for column in present.T], axis=1)
    assert 0 < expected.any(axis=0).sum() < 40
    np.testing.assert_array_equal(~faces.hold(rows)[:, faces.of], expected)


def test_each_coefficient_goes_to_its_limit():
    rows = np.array([[1.0, 0, 0], [1, 1, 0], [1, 0, 1]])
    present = np.array([[1, 1, 1], [1, 1, 0], [0, 1, 1], [0, 1, 0]]).T
    faces, inf = faces_of(rows, present), np.inf
    expected = [[0, 0, 0], [0, 0, -inf], [-inf, inf, inf], [-inf, inf, np.nan]]
    np.testing.assert_array_equal(limits(faces, rows, np.eye(3))[faces.of], expected)
