"""The efficient score and the rule for alternatives, against least squares and against plain integration."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from qiskit_lindblad._inference.alternatives.efficient import EfficientScore, efficient_score
from qiskit_lindblad._inference.alternatives.weighing import SIZES, Alternative, Family, weigh


def single(z, error, chance=0.9, *, one_sided=False):
    """One parameter of typical size 1, estimated as z errors, of which a unit moves "θ" by one."""
    efficient = EfficientScore(np.array([z / error]), np.array([[error**-2]]), np.ones((1, 1)))
    return Alternative.of(Family("effect", chance), efficient, np.ones((1, 1, 1)), ["θ"], one_sided=one_sided)


def added_variance(weighed):
    extra = weighed.extra_covariance()
    return float((extra.root**2).sum()) if extra else 0.0


@pytest.mark.parametrize("seed", range(3))
def test_the_efficient_score_gives_the_joint_least_squares_fit(seed):
    rng = np.random.default_rng(seed)
    own, extra, data = rng.normal(size=(30, 4)), rng.normal(size=(30, 2)), rng.normal(size=30)
    solve = np.linalg.inv(own.T @ own).__matmul__
    score, information, shifts = efficient_score(
        extra.T @ data, extra.T @ extra, own.T @ extra, own.T @ data, solve
    )
    joint = np.linalg.lstsq(np.hstack([own, extra]), data)[0]
    assert np.linalg.solve(information, score) == pytest.approx(joint[4:])
    assert np.linalg.lstsq(own, data)[0] + shifts @ joint[4:] == pytest.approx(joint[:4])
    diagonal = efficient_score(extra.T @ data, (extra**2).sum(axis=0), own.T @ extra, own.T @ data, solve)
    assert diagonal.information == pytest.approx(information.diagonal())


@pytest.mark.parametrize("seed", range(3))
def test_the_bayes_factor_and_the_shift_are_those_of_a_gaussian_model(seed):
    rng = np.random.default_rng(seed)
    columns, root, shifts, data = (rng.normal(size=shape) for shape in [(8, 3), (3, 2), (4, 3), 8])
    efficient = EfficientScore(columns.T @ data, columns.T @ columns, shifts)
    alternative = Alternative.of(Family("effect", 0.5), efficient, root[None], list("abcd"))
    for place, size in enumerate(SIZES[:6]):
        prior = size**2 * root @ root.T
        marginal = np.eye(8) + columns @ prior @ columns.T
        factor = multivariate_normal(cov=marginal).logpdf(data) - norm.logpdf(data).sum()
        assert alternative.log_factors[place, 0] == pytest.approx(factor)
        gain = prior @ columns.T @ np.linalg.inv(marginal)
        moment = np.outer(gain @ data, gain @ data) + prior - gain @ columns @ prior
        found = alternative.mean_square_shift(np.eye(len(SIZES))[:, [place]]).root
        assert found @ found.T == pytest.approx(shifts @ moment @ shifts.T)


@pytest.mark.parametrize("z", [-3, -0.5, 0, 2])
def test_a_size_that_cannot_be_negative_matches_its_integral(z):
    sizes = (np.arange(200_000) + 0.5) * 1e-4
    weights = 2 * norm.pdf(sizes) * np.exp(sizes * z / 0.5 - sizes**2 / 0.5) * 1e-4
    alternative, typical = single(z, 0.5, one_sided=True), SIZES == 1
    assert np.exp(alternative.log_factors[typical, 0]) == pytest.approx(weights.sum(), rel=1e-4)
    root = alternative.mean_square_shift(1.0 * typical[:, None]).root
    assert (root**2).sum() == pytest.approx(weights @ sizes**2 / weights.sum(), rel=1e-4)


def test_what_the_shots_do_not_show_keeps_its_prior_if_it_is_usual_and_costs_nothing_if_it_is_rare():
    (usual,), (rare,) = weigh([single(0, 1e4)]), weigh([single(0, 1e4, chance=0.0)])
    assert not usual.is_strong and 1 < added_variance(usual) < 4
    assert rare.extra_covariance() is None


def test_an_effect_too_weak_for_any_one_qubit_is_learned_from_all_and_reported_on_none():
    scores = 1.8 * norm.ppf((np.arange(40) + 0.5) / 40).clip(-1.4, 1.4)
    assert not any(weigh([single(z, 0.7)])[0].is_strong for z in scores)
    together = weigh([single(z, 0.7) for z in scores])
    assert all(own.is_strong and not own.is_certain for own in together)


def test_a_flawless_chip_loses_the_doubt_that_one_qubit_keeps_and_its_one_outlier_stays_alone():
    scores = norm.ppf((np.arange(100) + 0.5) / 100)
    outlier, *others = weigh([single(z, 0.05) for z in (8, *scores)])
    assert outlier.is_strong and outlier.is_certain
    assert not any(own.is_strong for own in others)
    assert added_variance(others[50]) < added_variance(weigh([single(scores[50], 0.05)])[0]) / 10


def test_chance_seldom_puts_an_effect_into_the_model_and_hardly_ever_into_the_report():
    rng = np.random.default_rng(0)
    devices = [weigh([single(z, 0.3) for z in rng.normal(size=3)]) for _ in range(600)]
    assert np.mean([any(own.is_strong for own in device) for device in devices]) < 0.02
    assert np.mean([any(own.is_certain for own in device) for device in devices]) < 0.005
