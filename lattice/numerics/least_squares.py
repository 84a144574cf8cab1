"""Bounded non-linear least squares for problems that are nearly linear and end on many bounds.

scipy's `least_squares` keeps inside the bounds and creeps up to them. Here each Gauss-Newton step is solved exactly
with its bounds, so a fit takes few derivatives and moves smoothly when its inputs are bumped.
"""

from collections.abc import Callable

import numpy as np

from lattice.arrays import Bools, Floats

MAX_STEPS = 100
TOLERANCE = 1e-12  # of the sum of squares, in what one more step promises
_SWAPS, _NEARBY_STEPS = 20, 30


def bounded_least_squares(
    misfit: Callable[[Floats], tuple[Floats, Floats]],
    x: Floats,
    lower: Floats,
    upper: Floats,
    tolerance: float = TOLERANCE,
) -> tuple[Floats, Floats, bool]:
    """The x that minimises the squares of the residuals, those residuals, and whether it converged.

    `misfit` returns the residuals and their Jacobian, which must have full column rank.
    """
    residuals, jacobian = misfit(x)
    for _ in range(MAX_STEPS):
        step = bounded_step(jacobian, residuals, lower - x, upper - x)
        change, squares = jacobian @ step, residuals @ residuals
        slope = 2 * residuals @ change
        if -slope - change @ change <= tolerance * (squares + 1):
            return np.clip(x + step, lower, upper), residuals + change, True
        length = 1.0
        while True:
            trial = np.clip(x + length * step, lower, upper)
            residuals, jacobian = misfit(trial)
            gain = residuals @ residuals - squares
            if gain <= 0.25 * length * slope:
                break
            length *= min(max(0.1, float(-slope * length / (2 * (gain - slope * length)))), 0.7)  # by a parabola
            if not length > 1e-8:
                return x, residuals, False
        x = trial
    return x, residuals, False


def nearby_least_squares(
    slope: Callable[[Floats], tuple[Floats, Floats]],
    x: Floats,
    first: tuple[Floats, Floats],
    bounds: tuple[Floats, Floats],
    tolerance: float,
) -> tuple[Floats, Floats, bool]:
    """The same from an x that solved a problem a small bump away, and whose misfit is `first`.

    That Jacobian serves every step, so `slope` gives only the residuals and the gradient of half their squares.
    The sum of squares hardly changes, so it ends when a step is within `tolerance` of the first one's size. One step
    leaves out the residuals' curvature, and can miss by half. Mixing the steps so far makes up for it (Anderson, 1965).
    """
    (residuals, jacobian), (lower, upper), ends, changes = first, bounds, [], []
    hessian, gradient = jacobian.T @ jacobian, jacobian.T @ residuals
    for _ in range(_NEARBY_STEPS):
        step = _bounded_minimum(hessian, gradient, lower - x, upper - x)
        ends.append(x + step)
        changes.append(jacobian @ step)
        differences = np.diff(changes, axis=0)
        shares = np.linalg.lstsq(differences.T, changes[-1], rcond=None)[0]
        before, x = x, np.clip(ends[-1] - shares @ np.diff(ends, axis=0), lower, upper)
        if np.linalg.norm(changes[-1] - shares @ differences) <= tolerance * np.linalg.norm(changes[0]) + 1e-9:
            return x, residuals + jacobian @ (x - before), True
        residuals, gradient = slope(x)
    return x, residuals, False


def bounded_step(
    jacobian: Floats, residuals: Floats, lower: Floats, upper: Floats, pull: Floats | float = 0.0
) -> Floats:
    """Minimise |jacobian step + residuals|^2 - 2 pull . step within bounds."""
    return _bounded_minimum(jacobian.T @ jacobian, jacobian.T @ residuals - pull, lower, upper)


def _bounded_minimum(hessian: Floats, gradient: Floats, lower: Floats, upper: Floats) -> Floats:
    """The least of a quadratic within bounds, by the primal-dual active-set method."""
    fixed = lower == upper
    at_lower, at_upper = fixed | ((lower > -1e-12) & (gradient > 0)), ~fixed & (upper < 1e-12) & (gradient < 0)
    for _ in range(_SWAPS):
        free = ~(at_lower | at_upper)
        step = _minimum(hessian, gradient, np.where(at_lower, lower, np.where(at_upper, upper, 0.0)), free)
        force = gradient + hessian @ step
        low = fixed | np.where(free, step < lower, at_lower & (force > 0))
        high = np.where(free, step > upper, at_upper & (force < 0))
        if (low == at_lower).all() and (high == at_upper).all():
            return step
        at_lower, at_upper = low, high
    return _descended(hessian, gradient, np.clip(step, lower, upper), lower, upper)


def _minimum(hessian: Floats, gradient: Floats, point: Floats, free: Bools) -> Floats:
    """The least of the quadratic when only the `free` unknowns leave `point`."""
    found = point.copy()
    found[free] -= np.linalg.solve(hessian[free][:, free], (gradient + hessian @ point)[free])
    return found


def _descended(hessian: Floats, gradient: Floats, step: Floats, lower: Floats, upper: Floats) -> Floats:
    """The active-set method can cycle. This one cannot: it keeps within the bounds, and each move lowers the sum."""

    def height(point: Floats) -> float:
        return float(point @ (gradient + hessian @ point / 2))

    free, lowest = (lower < step) & (step < upper), np.inf
    for _ in range(10 * len(step)):
        aim = _minimum(hessian, gradient, step, free)
        if ((lower <= aim) & (aim <= upper)).all():
            force = gradient + hessian @ aim
            released = ~free & (((force < 0) & (aim < upper)) | ((force > 0) & (aim > lower)))
            if not released.any() or height(aim) >= lowest:
                return aim
            step, free, lowest = aim, free | released, height(aim)
            continue
        beyond, ends = (aim < lower) | (aim > upper), np.clip(aim, lower, upper)
        first = ((ends - step)[beyond] / (aim - step)[beyond]).min() * (1 + 1e-12)  # reaches the nearest bound
        points = [np.clip(step + max(length, first) * (aim - step), lower, upper) for length in 0.5 ** np.arange(12)]
        step = min([*points, np.clip(step + first * (aim - step), lower, upper)], key=height)
        free &= ~(beyond & (step == ends))
    return step
