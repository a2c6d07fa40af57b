"""The filter's algebra, against the textbook's matrices in numpy and a case worked by hand."""

import numpy as np
import pytest

from edge.core.thermal import carton, kalman


def drawn(seed, size=4):
    dice = np.random.default_rng(seed)
    root = dice.normal(size=(size, size))
    mean, cov = dice.normal(size=size), root @ root.T
    return dice, mean, cov, kalman.Gaussian(tuple(mean), tuple(map(tuple, cov)))


def test_two_equally_sure_words_meet_halfway():
    after = kalman.update(kalman.independent([0], [2]), [1], seen=4, sd=2)
    assert (after.mean[0], after.sd(0)) == pytest.approx((2, 2**0.5))


@pytest.mark.parametrize("moved", range(5))
def test_a_prediction_is_the_textbooks(moved):
    dice, _, cov, prior = drawn(moved)
    jacobian, noise = np.eye(4), dice.uniform(size=4)
    jacobian[:moved] = dice.normal(size=(moved, 4))
    after = kalman.predict(prior, (1, 2, 3, 4), tuple(map(tuple, jacobian[:moved])), noise)
    assert after.mean == (1, 2, 3, 4)
    assert np.allclose(after.cov, jacobian @ cov @ jacobian.T + np.diag(noise))


@pytest.mark.parametrize("seed", range(5))
def test_an_update_agrees_with_the_information_form(seed):
    dice, mean, cov, prior = drawn(seed)
    weights = dice.normal(size=4)
    after = kalman.update(prior, weights, seen=1.5, sd=0.3)
    posterior = np.linalg.inv(np.linalg.inv(cov) + np.outer(weights, weights) / 0.09)
    assert np.allclose(after.cov, posterior)
    assert np.allclose(after.mean, posterior @ (np.linalg.solve(cov, mean) + weights * 1.5 / 0.09))
    assert prior.sd_of(weights) == pytest.approx((weights @ cov @ weights) ** 0.5)


@pytest.mark.parametrize("state", range(4))
def test_the_cartons_jacobian_is_the_slope_of_their_equation(state):
    def after(nudge, sds):
        mean = np.array([3.0, 2.0, 0.5, 0.1]) + nudge * np.eye(4)[state]
        return carton.advance(carton.Belief(kalman.independent(mean, sds), False), 0.05, 9)

    slope = (after(1e-6, [0] * 4).temp_c - after(0, [0] * 4).temp_c) / 1e-6
    passed_on = after(0, np.eye(4)[state]).sd_c ** 2 - after(0, [0] * 4).sd_c ** 2
    assert passed_on == pytest.approx(slope**2, rel=0.001)
