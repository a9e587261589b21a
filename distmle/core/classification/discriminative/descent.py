"""L-BFGS within a budget of evaluations, each of which is a pass over the data.

SciPy's handles bounds too, and with as many parameters as a text model has, a step of it takes
longer than the pass.
"""

from collections.abc import Callable

import numpy as np

_MEMORY = 4


def dot(first: np.ndarray, second: np.ndarray) -> float:
    """Not by BLAS, whose threads go on spinning on the cores that the next pass needs."""
    return float(np.einsum("i,i", first, second))


def descend(
    function: Callable[[np.ndarray], tuple[float, np.ndarray]],
    point: np.ndarray,
    n_evaluations: int,
    tolerance: float,
) -> np.ndarray:
    """Return the lowest point found of a positive function, which gives its gradient too.

    The search ends early once a full step gains less than ``tolerance`` of the value.
    """
    value, gradient = function(point)
    history: list[tuple[np.ndarray, np.ndarray, float]] = []
    step, shortened = _step(value, gradient, history), False
    for _ in range(n_evaluations - 1):
        slope = dot(gradient, step)
        if slope >= -1e-14 * value:
            break
        new_point = point + step
        new_value, new_gradient = function(new_point)
        # Armijo's test: the value must fall by a part of what the slope promises.
        if not new_value <= value + 1e-4 * slope:
            step, shortened = step * max(0.1, slope / (2 * (slope + value - new_value))), True
            continue
        if history and not shortened and value - new_value < tolerance * value:
            return new_point
        change = new_gradient - gradient
        if (curvature := dot(step, change)) > 0:
            history = [*history, (step, change, curvature)][-_MEMORY:]
        point, value, gradient = new_point, new_value, new_gradient
        step, shortened = _step(value, gradient, history), False
    return point


def _step(
    value: float, gradient: np.ndarray, history: list[tuple[np.ndarray, np.ndarray, float]]
) -> np.ndarray:
    """The two-loop recursion. A first step goes no further than its slope takes the value to 0."""
    if not history:
        return gradient * -min(1.0, value / (dot(gradient, gradient) or 1.0))
    step, spare, weights = -gradient, np.empty_like(gradient), []
    for moved, change, curvature in reversed(history):
        weights.append(dot(moved, step) / curvature)
        step -= np.multiply(change, weights[-1], out=spare)
    _, change, curvature = history[-1]
    step *= curvature / dot(change, change)
    for moved, change, curvature in history:
        step += np.multiply(moved, weights.pop() - dot(change, step) / curvature, out=spare)
    return step
