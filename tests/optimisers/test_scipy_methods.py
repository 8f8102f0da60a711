import numpy as np
import pytest

from mosquitojax.optimisers import scipy_methods

pytestmark = pytest.mark.quick

CENTRE = np.array([1.0, 2.0])
BOX = np.zeros(2), np.array([np.inf, 1.5])


def bowl(x):
    return np.sum((x - CENTRE) ** 2), 2 * (x - CENTRE)


def below_a_line(box):
    margins, jacobian = (lambda x: 2 - x.sum(keepdims=True)), (lambda x: -np.ones((1, 2)))
    return scipy_methods.slsqp(bowl, np.zeros(2), box, margins, jacobian, 50, 1e-12)


def test_quasi_newton_methods_find_the_bottom_of_a_bowl():
    found, gradient, inverse_hessian = scipy_methods.bfgs(bowl, np.zeros(2), 50, 1e-9)
    np.testing.assert_allclose(found.best, CENTRE, atol=1e-8)
    assert gradient @ inverse_hessian @ gradient < 1e-12
    np.testing.assert_allclose(scipy_methods.lbfgsb(bowl, np.zeros(2), BOX, 50).best, [1, 1.5])
    assert scipy_methods.lbfgsb(bowl, np.zeros(2), BOX, 50, lambda x: True).iterations == 1


def test_slsqp_gives_the_multiplier_and_bears_a_box_with_no_room():
    found = below_a_line((np.zeros(2), np.full(2, 3.0)))
    np.testing.assert_allclose([*found.best, *found.multipliers], [0.5, 1.5, 1], atol=1e-6)
    assert below_a_line((np.zeros(2), np.zeros(2)))[1:] == (5, 0, 0)


def test_differential_evolution_survives_nan():
    def holed(x):
        return np.nan if x[0] > 2 else bowl(x)[0]

    box = np.zeros(2), np.full(2, 3.0)
    best, history, _ = scipy_methods.differential_evolution(holed, box, 200, 1e-10, 0)
    np.testing.assert_allclose(best, CENTRE, atol=1e-4)
    assert np.all(np.diff(history) <= 0)


def test_linear_problems_and_roots_have_their_textbook_answers():
    line = -CENTRE, np.ones((1, 2))
    assert scipy_methods.linear_multipliers(*line, np.array([2.0]), BOX) == pytest.approx([1])
    assert scipy_methods.linear_multipliers(*line, np.array([-1.0]), BOX) == [0]
    assert scipy_methods.bounded_least_squares(np.eye(2), CENTRE, BOX) == pytest.approx([1, 1.5])
    assert scipy_methods.nonnegative_residual(np.eye(2), np.array([1.0, -2])) == pytest.approx(2)
    assert scipy_methods.brent_root(np.cos, 0, 2) == pytest.approx(np.pi / 2)
