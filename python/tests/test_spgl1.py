"""`pursuit.spgl1` beside the spgl1 package."""

import inspect
import io
from typing import Any

import numpy as np
import pylops
import pytest
import spgl1 as package

import pursuit
from problems import error, gaussian, normal
from pursuit import spgl1

TIGHT = {"opt_tol": 1e-7, "iter_lim": 20000}
WEIGHTS = np.linspace(0.5, 2, 100)


def assert_agree(ours: tuple, theirs: tuple) -> None:
    for mine, reference in zip(ours[:3], theirs[:3], strict=True):
        assert mine.dtype == reference.dtype
        assert error(mine, reference) < 2e-3
    assert ours[3].keys() == theirs[3].keys()
    assert ours[3]["stat"] == theirs[3]["stat"]
    for key in ("tau", "rnorm", "gnorm"):
        assert ours[3][key] == pytest.approx(theirs[3][key], rel=2e-3)


@pytest.mark.parametrize("name", package.__all__)
def test_the_parameters_are_the_same(name: str) -> None:
    ours, theirs = (list(inspect.signature(getattr(module, name)).parameters) for module in (spgl1, package))
    assert ours == theirs


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("weights", [None, WEIGHTS, 2.0])
@pytest.mark.parametrize(("name", "level"), [("spg_bpdn", 1.0), ("spg_lasso", 2.0)])
def test_noisy_forms(name: str, level: float, weights: Any, dtype: type) -> None:
    A, _, b = gaussian(dtype, noise=0.05)
    assert_agree(*(getattr(module, name)(A, b, level, weights=weights, **TIGHT) for module in (spgl1, package)))


@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_several_vectors(weights: Any) -> None:
    A, x, _ = gaussian()
    B = A @ ((x != 0)[:, np.newaxis] * normal((100, 3)))
    assert_agree(*(module.spg_mmv(A, B, 2.0, weights=weights, **TIGHT) for module in (spgl1, package)))


def test_nonnegative_norms() -> None:
    A, x, _ = gaussian()
    results = [
        m.spg_bpdn(
            A, A @ abs(x), 1.0, project=m.norm_l1nn_project, primal_norm=m.norm_l1nn_primal, dual_norm=m.norm_l1nn_dual
        )
        for m in (spgl1, package)
    ]
    assert results[0][0].min() >= 0
    assert error(results[0][0], results[1][0]) < 1e-2
    assert spgl1.norm_l1nn_primal(abs(x), WEIGHTS) == pytest.approx(package.norm_l1nn_primal(abs(x), WEIGHTS))
    assert spgl1.norm_l1nn_dual(x, WEIGHTS) == pytest.approx(package.norm_l1nn_dual(x, WEIGHTS))
    assert error(spgl1.norm_l1nn_project(x, WEIGHTS, 0.1), package.norm_l1nn_project(x, WEIGHTS, 0.1)) < 1e-10


def test_nonnegative_groups() -> None:
    A, x, _ = gaussian()
    B, v = A @ ((x != 0)[:, np.newaxis] * abs(normal((100, 3)))), normal(300)
    ours, theirs = (
        m.spg_mmv(
            A, B, 1.0, project=m.norm_l12nn_project, primal_norm=m.norm_l12nn_primal, dual_norm=m.norm_l12nn_dual
        )[0]
        for m in (spgl1, package)
    )
    assert ours.min() >= 0
    assert error(ours, theirs) < 1e-2
    for name, arguments in [("primal", [abs(v)]), ("primal", [v]), ("dual", [v]), ("project", [v, 2.0])]:
        mine, reference = (
            getattr(m, f"norm_l12nn_{name}")(3, arguments[0], WEIGHTS, *arguments[1:]) for m in (spgl1, package)
        )
        assert mine == pytest.approx(reference)


@pytest.mark.parametrize("dtype", [np.float32, float, complex])
def test_the_lasso_stays_in_its_ball(dtype: type) -> None:
    A, _, b = gaussian(dtype, noise=0.05)
    for tau in np.linspace(0.2, 3, 15):
        assert np.sum(WEIGHTS * abs(spgl1.spg_lasso(A, b, tau, weights=WEIGHTS)[0])) <= tau


def test_iter_lim_bounds_the_products() -> None:
    rng = np.random.default_rng(0)
    A = pursuit.SubsampledDct(20000, rng.choice(20000, 8000, replace=False))
    info = spgl1.spg_bp(A, rng.normal(size=8000), iter_lim=100, opt_tol=1e-9)[3]
    assert info["stat"] == 5
    assert info["nprodA"] + info["nprodAt"] < 500


@pytest.mark.parametrize("weights", [1, WEIGHTS])
@pytest.mark.parametrize("tau", [5.0, 1e3])
def test_the_projection(weights: Any, tau: float) -> None:
    assert error(spgl1.oneprojector(normal(100), weights, tau), package.oneprojector(normal(100), weights, tau)) < 1e-10


@pytest.mark.parametrize("dtype", [np.float32, float, complex])
def test_basis_pursuit_with_tuning_options(dtype: type) -> None:
    A, x, b = gaussian(dtype)
    operator = pylops.MatrixMult(A, dtype=dtype)
    found, r, g, info = spgl1.spg_bp(operator, b, n_prev_vals=5, step_max=10, subspace_min=True, iscomplex=True)
    assert (found.dtype, r.dtype, g.dtype, info["stat"]) == (dtype, dtype, dtype, 2)
    assert error(found, x) < 1e-3
    assert info["xnorm1"].shape == info["rnorm2"].shape == (info["niters"],)


def test_opt_tol_sets_the_accuracy() -> None:
    A, _, b = gaussian(noise=0.05)
    loose, tight = (spgl1.spg_bpdn(A, b, 0.3, opt_tol=tol)[3] for tol in (1e-1, 1e-8))
    assert tight["rgap"] <= 1e-8
    assert loose["nprodA"] < tight["nprodA"]


def test_an_inconsistent_system_gets_least_squares() -> None:
    A, b = normal((30, 8)) * np.logspace(0, 1, 30)[:, np.newaxis], normal(30, seed=1)
    x, _, _, info = spgl1.spg_bp(A, b)
    assert info["stat"] == 3
    assert error(x, np.linalg.lstsq(A, b)[0]) < 1e-3


@pytest.mark.parametrize("options", [{"iter_lim": 2}, {"max_matvec": 6}, {"sigma": 1e3}, {"tau": 1.0, "sigma": 0.3}])
def test_other_endings(options: dict[str, Any]) -> None:
    A, _, b = gaussian()
    assert spgl1.spgl1(A, b, **options)[3]["stat"] == package.spgl1(A, b, **options)[3]["stat"]


def test_verbosity(capsys: pytest.CaptureFixture[str]) -> None:
    A, _, b = gaussian()
    log = io.StringIO()
    info = spgl1.spg_bp(A, b, verbosity=2, fid=log)[3]
    spgl1.spg_bp(A, b)
    assert len(log.getvalue().splitlines()) == info["niters"] + 1
    assert not capsys.readouterr().out
    spgl1.spg_bp(A, b, verbosity=1)
    assert "optimal" in capsys.readouterr().out


def test_unsupported_options_raise() -> None:
    A, _, b = gaussian()
    with pytest.raises(NotImplementedError, match="project"):
        spgl1.spg_bp(A, b, project=lambda x, weights, tau: x)
    with pytest.raises(TypeError, match="iterations"):
        spgl1.spg_lasso(A, b, 1.0, iterations=3)


def test_a_sigma_that_admits_zero_wins_over_tau() -> None:
    A, b = np.eye(3, 5), np.ones(3)
    ours, theirs = spgl1.spgl1(A, b, tau=1, sigma=2), package.spgl1(A, b, tau=1, sigma=2)
    assert not np.any([ours[0], theirs[0]])
    assert ours[3]["stat"] == theirs[3]["stat"]
    assert spgl1.__version__ == package.__version__
