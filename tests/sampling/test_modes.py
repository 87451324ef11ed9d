"""The search for modes, on mixtures of two normals whose weights are known."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import edbayes as eb
from edbayes.kernels.jit import limit_threads
from edbayes.sampling import sampler
from edbayes.sampling.density import StandardModel
from edbayes.sampling.modes import modes_of, starts_among

SIZE = 10
CENTRES = np.outer([0, 9], np.eye(SIZE)[0])


def mixture(second_share, second_sd=1.3):
    sds = np.array([1, second_sd])

    def density(point):
        away = (point - CENTRES) / sds[:, None]
        terms = np.log([1 - second_share, second_share]) - SIZE * np.log(sds) - (away**2).sum(1) / 2
        return logsumexp(terms), -softmax(terms) @ (away / sds[:, None])

    return density


def found(density):
    return modes_of(density, np.full(SIZE, 0.1), np.full(SIZE, 10.0), seed=1)


def test_a_lower_but_wider_mode_is_found_to_be_the_heavier():
    density = mixture(0.8)
    assert density(CENTRES[1])[0] < density(CENTRES[0])[0]
    heavier, lighter = modes = found(density)
    assert (heavier.share, lighter.share) == pytest.approx((0.8, 0.2), abs=0.01)
    np.testing.assert_allclose([heavier.normal.centre, lighter.normal.centre], CENTRES[::-1], atol=0.05)
    assert (starts_among(modes, 4, 1)[:, 0] > 4.5).tolist() == [True, True, True, False]


@pytest.mark.parametrize(("second_share", "place"), [(0.004, 0), (0.996, 9)])
def test_a_slight_mode_is_left_out_even_if_the_search_began_there(second_share, place):
    (only,) = found(mixture(second_share))
    assert only.normal.centre[0] == pytest.approx(place, abs=0.05)


def test_threads_do_not_change_the_search():
    shares = []
    for threads in (1, 3):
        with limit_threads(threads):
            shares.append([mode.share for mode in found(mixture(0.5))])
    assert shares[0] == shares[1]


@pytest.mark.caveats("failed checks", "short chains")
@pytest.mark.slow
def test_a_fit_with_two_modes_that_matter_says_so_and_fails(monkeypatch):
    """The posterior is given a twin, in which sigma1 is 11 sd larger."""

    class Twinned(StandardModel):
        def __init__(self, model):
            super().__init__(model)
            single, root = self.density, modes_of(self.density, self.guess, self.spreads, 1)[0].normal.root
            sigma1 = root[self.names.index("sigma1")]
            shift = 11 * root @ sigma1 / np.linalg.norm(sigma1)

            def density(point):
                values, gradients = zip(single(point), single(point - shift), strict=True)
                return logsumexp(values), softmax(values) @ np.array(gradients)

            self.density = density

    monkeypatch.setattr(sampler, "StandardModel", Twinned)
    table, model = eb.simulate("paper-trapezoid", 26, seed=5), eb.spec("paper-trapezoid", noise={"sigma2": 0.35})
    fit = eb.fit(table, model, draws=100, seed=1, progress=False)
    assert "two explanations, which differ most in sigma1" in fit.notes[-1] and "roughly 50%" in fit.notes[-1]
    r_hat = fit.check().iloc[0]
    assert not r_hat["passed"] and "two explanations" in r_hat["advice"]
