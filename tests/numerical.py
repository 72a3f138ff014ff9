"""Checks of analytic derivatives, shared by the tests of every family."""

import numpy as np


def assert_derivatives_match(criterion, point, step=1e-6):
    with np.errstate(all="ignore"):
        value, gradient, hessian = criterion.derivatives(point)
        moves = step * np.eye(len(point))
        slope = (criterion.loss(point + moves) - criterion.loss(point - moves)) / (
            2 * step
        )
        bend = [
            (
                criterion.derivatives(point + move)[1]
                - criterion.derivatives(point - move)[1]
            )
            / (2 * step)
            for move in moves
        ]
        np.testing.assert_allclose(value, criterion.loss(point[None])[0], rtol=1e-11)
    np.testing.assert_allclose(gradient, slope, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(hessian, bend, rtol=1e-4, atol=1e-4)
