"""Laws against SciPy's, derived quantities against simulation and eigenvalues, and what a user can get wrong."""

import dataclasses
import logging

import jax
import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import jaxts
from benchmarks import flat
from benchmarks.cases import cir_model, floored, gaussian_model, quadratic_model
from jaxts.cli import main
from jaxts.estimators.fit import METHODS, advance_warnings
from jaxts.numerics.var import log_largest_root
from jaxts.specifications.laws import FAMILIES, Law
from tests.helpers import assert_mean, exports_for_cuda

PANEL = jaxts.sample_panel()
LAWS = {
    "normal(1, 2)": scipy.stats.norm(1, 2),
    "LogNormal(-2,0.5)": scipy.stats.lognorm(0.5, scale=np.exp(-2)),
    "student(3,1,2)": scipy.stats.t(3, 1, 2),
    "gamma(2.5,4)": scipy.stats.gamma(2.5, scale=1 / 4),
    "inverse-gamma(3,2)": scipy.stats.invgamma(3, scale=2),
    "beta(4,2)": scipy.stats.beta(4, 2),
    "uniform(-1,3)": scipy.stats.uniform(-1, 4),
}


@pytest.mark.parametrize("text", LAWS)
def test_each_law_is_scipys(text):
    law, shares = Law.parse(text, "x"), np.array([0.01, 0.3, 0.5, 0.99])
    values = LAWS[text].ppf(shares)
    np.testing.assert_allclose(law.log_density(values), LAWS[text].logpdf(values), rtol=1e-10)
    np.testing.assert_allclose(law.quantiles(shares), values)
    np.testing.assert_allclose(law.support, LAWS[text].support())
    assert law.quantiles(0.5, *values[[0, 2]]) == pytest.approx(LAWS[text].ppf(0.255))


@given(st.text("normalbetgui-(),.019e ", max_size=16))
def test_any_text_is_a_law_or_gets_the_list_of_laws(text):
    try:
        law = Law.parse(text, "x")
    except jaxts.InputError as error:
        assert all(family in str(error) for family in FAMILIES)
    else:
        assert np.isfinite(law.numbers).all()


@pytest.mark.parametrize("seed", range(6))
def test_the_largest_root_and_its_slope_are_those_of_the_eigenvalues(seed):
    def exact(matrix):
        return np.log(np.abs(np.linalg.eigvals(matrix)).max())

    noise, direction = np.random.default_rng(seed).normal(size=(2, 3, 3))
    # Half of these have a complex pair as their largest roots.
    matrix = 0.9 * np.eye(3) + 0.02 * noise + 0.1 * (seed % 2) * (np.eye(3, k=1) - np.eye(3, k=-1))
    value, gradient = jax.jit(jax.value_and_grad(log_largest_root))(matrix)
    assert value == pytest.approx(exact(matrix), abs=1e-10)
    slope = (exact(matrix + 1e-7 * direction) - exact(matrix - 1e-7 * direction)) / 2e-7
    assert np.sum(gradient * direction) == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("model", [gaussian_model(), quadratic_model(), floored(gaussian_model(), 0.01)], ids=type)
def test_the_long_run_rate_is_the_mean_of_the_short_rate(model):
    transition = np.asarray(model.physical.transition)
    rng, states = np.random.default_rng(0), np.zeros((20_000, 2))
    for _ in range(200):
        shocks = rng.standard_normal(states.shape) @ np.asarray(model.shock_cholesky).T
        states = np.asarray(model.physical.intercept) + states @ transition.T + shocks
    constant, linear, quadratic, bound = model.short_rate
    rates = constant + states @ linear + np.sum(states @ quadratic * states, axis=1)
    assert_mean(400 * np.maximum(rates, -np.inf if bound is None else bound), model.long_run_rate())
    assert np.abs(np.linalg.eigvals(transition)).max() ** (4 * model.half_life()) == pytest.approx(0.5)
    assert exports_for_cuda(lambda each: each.half_life() + each.long_run_rate(), model)


def test_a_diffusions_long_run_rate_and_half_life_have_closed_forms():
    model = cir_model(kappa=[0.8, 0.2], theta=[0.03, 0.01], sigma=[0.1, 0.05], risk_price=[0, 0])
    assert (model.long_run_rate(), model.half_life()) == pytest.approx((4, np.log(2) / 0.2))


def test_a_cell_overrides_its_block_and_a_law_narrows_its_range():
    priors = {"f0[2]": "uniform(-1,1)", "f0": "normal(0,2)", "f1": "normal(0,9)", "alpha": "gamma(2,100)"}
    prior = flat.Gaussian(2, priors=priors, fixed={"f1[1,2]": 0, "sigma": [[0.002, 9], [0, 0.001]]}).prior(PANEL)
    record = prior.record()
    assert {name: prior.table.lower[prior.table.names.index(name)] for name in prior.table.fixed_names} == {
        "sigma[1,1]": 0.002,
        "sigma[2,1]": 0,
        "sigma[2,2]": 0.001,
        "f1[1,2]": 0,
    }
    assert [record[name]["law"] for name in ("f0[1]", "f0[2]")] == ["normal", "uniform"]
    assert record["f0[2]"]["range"] == (-1, 1) and record["alpha"]["range"] == (0, 0.25)
    assert "f1[1,2]" not in record


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"priors": {"kappa": "normal(0,1)"}}, r"phi\[1,1\].*error_sd.*long_run_rate and half_life"),
        ({"priors": {"alpha": "cauchy(0,1)"}}, r"normal\(mean,sd\).*uniform\(low,high\)"),
        ({"priors": {"alpha": (0, 1)}}, "not a known law"),
        ({"priors": {"alpha": "normal(0)"}}, "2 finite numbers"),
        ({"priors": {"alpha": "normal(0,nan)"}}, "2 finite numbers"),
        ({"priors": {"alpha": "gamma(0,1)"}}, "positive shape and rate"),
        ({"priors": {"alpha": "uniform(1,0)"}}, "lower end first"),
        ({"priors": "normal(0,1)"}, "must map names"),
        ({"priors": {"alpha": "normal(3,0.1)"}}, "next to no mass"),
        ({"priors": {"phi[1,1]": "uniform(0.5,1)", "phi[2,2]": "uniform(0,0.4)"}}, "must be less than"),
        ({"priors": {"alpha": "normal(0,1)"}, "fixed": {"alpha": 0}}, "both fixed and"),
        ({"fixed": {"f1[3,1]": 0}}, r"lacks.*f1\[2,2\]"),
        ({"fixed": {"alpha": "zero"}}, "finite number"),
        ({"fixed": {"alpha": 3}}, "its range is from"),
        ({"fixed": {"f0": [1, 2, 3]}}, r"each of f0\[1\], f0\[2\]"),
        ({"fixed": {"phi": 0.1}}, "must be less than"),
        ({"fixed": {"half_life": 5}}, "narrow prior"),
        ({"fixed": {"phi": [0.01, 0.1], "sigma": 0.001, "f0": 0, "f1": 0, "alpha": 0, "error_sd": 1}}, "nothing to"),
    ],
)
def test_a_bad_prior_or_fixed_value_is_named(settings, message):
    with pytest.raises(jaxts.InputError, match=message):
        flat.Gaussian(2, **settings).bind(PANEL)


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("setting", [{"priors": {"error_sd": "gamma(2,9)"}}, {"fixed": {"error_sd": 0.1}}], ids=str)
def test_no_method_ignores_a_prior_in_silence(name, setting):
    method, specification = METHODS[name](), (jaxts.Habitat if name == "gibbs" else flat.Gaussian)(**setting)
    if name not in ("regression", "extraction", "acm"):
        assert advance_warnings(PANEL, specification, method) == []
        return
    with pytest.raises(jaxts.InputError, match=f"{name} has no use for --(prior|fix)"):
        jaxts.fit(PANEL, specification, method)


def test_step_one_refuses_a_prior_and_a_maximum_says_that_it_ignores_mean_yields():
    with pytest.raises(jaxts.InputError, match="--fix"):
        jaxts.StepOne(PANEL, flat.Gaussian(fixed={"alpha": 0}))
    (said,) = advance_warnings(PANEL, flat.Gaussian(mean_yields=(2, 6)), jaxts.QML())
    assert "no effect" in said
    assert advance_warnings(PANEL, flat.Gaussian(mean_yields=None, rising=False), jaxts.QML()) == []


def test_a_range_that_cuts_off_much_of_a_law_is_named():
    (said,) = advance_warnings(PANEL, flat.Quadratic(priors={"mu[1]": "uniform(0,0.5)"}), jaxts.PMMH())
    assert "cuts off 50%" in said
    assert advance_warnings(PANEL, flat.Quadratic(priors={"error_sd": "normal(0,1)"}), jaxts.PMMH()) == []


@pytest.mark.parametrize(
    ("change", "option", "remedy"),
    [
        (lambda yields: yields + 9, "--mean-yields=0,", {"mean_yields": (0, 40)}),
        (lambda yields: yields[:, ::-1], "--no-rising", {"rising": False}),
    ],
)
def test_a_prior_that_contradicts_the_data_is_named_before_the_fit(change, option, remedy, caplog, tmp_path, capsys):
    panel = dataclasses.replace(PANEL, yields=change(PANEL.yields))

    def stop(*_):
        raise KeyboardInterrupt

    with (
        caplog.at_level(logging.WARNING, "jaxts"),
        pytest.raises(KeyboardInterrupt),
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr(jaxts.PMMH, "estimate", stop)
        (tmp_path / "yields.csv").write_text(panel.to_csv())
        with pytest.raises(SystemExit):
            main(["fit", str(tmp_path / "yields.csv"), "--preset=andreasen-meldrum", "--out", str(tmp_path / "run")])
        assert capsys.readouterr().err.count(option) == 1
        caplog.clear()
        jaxts.fit(panel, flat.Quadratic())
    assert option in caplog.text
    assert advance_warnings(panel, flat.Quadratic(**remedy), jaxts.PMMH()) == []
    assert advance_warnings(panel, flat.Quadratic(), jaxts.QML()) == []


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--prior", "error_sd"], "takes a name and a law"),
        (["--prior", "error_sd=1,2"], "The laws are"),
        (["--prior", "nothing=normal(0,1)"], "Its parameters are"),
        (["--fix", "alpha=none"], "finite numbers"),
        (["--fix", "alpha=0", "--fix", "alpha=0.001"], "twice"),
        (["--fix", "alpha=0", "--method", "regression"], "no use for --fix"),
    ],
)
def test_the_command_refuses_before_it_makes_a_folder(words, message, tmp_path, capsys):
    with pytest.raises(SystemExit) as stop:
        main(["fit", "--out", str(tmp_path / "run"), *words])
    assert stop.value.code == 2 and message in capsys.readouterr().err and not (tmp_path / "run").exists()
