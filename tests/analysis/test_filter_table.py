"""The comparison of filters, and `jaxts benchmark`."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxts
from jaxts import suite
from jaxts.cli import main
from jaxts.filters import Bootstrap, Kalman, Likelihood, Normal, StateSpace
from jaxts.filters.comparison import variance_and_error
from jaxts.report import plot_filters

LINEAR = suite.LinearGaussian(1)
SAMPLE = suite.simulate(LINEAR, 10)[0]


class Noisy(Kalman):
    """A user's filter that does not say that it is random. Its noise has an sd of 0.5, and its score's of 0.2."""

    name = "noisy"

    def run(self, space, observations, key=None):
        shock = jax.random.normal(key) * (0.5 + 0.2 * jnp.log(space.error_sd))
        return Likelihood(super().run(space, observations).terms.at[0].add(shock))


def test_a_users_filter_is_repeated_and_measured_with_the_right_errors():
    table = jaxts.compare_filters(LINEAR, SAMPLE, [Noisy(), "kalman"], repeats=400)
    noisy, exact = table.iloc[0], table.iloc[1]
    for name, truth in {"sd": 0.5, "bias": 0, "log_mean_ratio": 0.125, "score_variance": 0.04}.items():
        assert abs(noisy[name] - truth) < 4 * noisy[f"{name}_se"]
    expected = [0.5 / 20, 0.5 / 800**0.5, 0.04 * (2 / 400) ** 0.5]
    np.testing.assert_allclose(noisy[["bias_se", "sd_se", "score_variance_se"]].astype(float), expected, rtol=0.3)
    assert (exact["sd"], exact["bias"], exact["reference"], exact["warning"]) == (0, 0, "kalman", "")
    assert list(table)[:8] == [
        "filter",
        "particles",
        "loglik",
        "bias",
        "sd",
        "seconds",
        "variance_x_seconds",
        "least_ess",
    ]
    assert (table["compile_seconds"] > 0).all() and plot_filters(table).axes


def test_the_error_of_a_variance_is_its_spread_over_samples():
    found = np.array([variance_and_error(row) for row in np.random.default_rng(0).laplace(size=(2000, 300))])
    assert np.sqrt(np.mean(found[:, 1] ** 2)) == pytest.approx(found[:, 0].std(), rel=0.1)


def test_settings_are_told_apart_and_a_wrong_reference_is_noticed():
    filters = [Bootstrap(200), Bootstrap(200, "residual"), Bootstrap(200, "residual"), Bootstrap(400)]
    table = jaxts.compare_filters(LINEAR, SAMPLE, filters, score=False, reference=(5.0, 0.1))
    labels = ["bootstrap(resampling=systematic)", "bootstrap(resampling=residual)"]
    assert table["filter"].tolist() == [*labels, f"{labels[1]} #2", labels[0]]
    np.testing.assert_allclose(table["bias"], table["loglik"] - 5)
    assert (table["bias_se"] > 0.1).all() and table["warning"].str.contains("from the reference. Try twisted").all()
    with pytest.raises(jaxts.InputError, match="reference must be"):
        jaxts.compare_filters(LINEAR, SAMPLE, reference="grid")


class Trend(StateSpace):
    """A local linear trend whose shocks are small beside its errors. It does not declare itself linear."""

    def initial(self):
        return Normal(jnp.zeros(2), jnp.eye(2))

    def transition(self, previous, date):
        return Normal(jnp.array([previous.sum(), previous[1]]), jnp.diag(jnp.array([0.02, 0.002])))

    def observation(self, state, date):
        return state[:1], jnp.ones(1)


def test_grids_that_disagree_are_no_reference():
    """One coarse grid was taken for the truth, and an exact filter got a bias of several log points."""
    table = jaxts.compare_filters(Trend(), suite.simulate(Trend(), 8)[0], "ekf")
    assert table["reference"][0].startswith("none: the two finest grids differ")
    assert table[["bias", "log_mean_ratio", "reference_loglik"]].isna().all(axis=None) and plot_filters(table).axes


def test_a_filter_that_collapses_says_so():
    precise = suite.LinearGaussian(3, error_sd=0.02)
    table = jaxts.compare_filters(precise, suite.simulate(precise, 10)[0], ["bootstrap", "guided"], [100], score=False)
    assert "far too low. Try twisted" in table["warning"][0] and not table["warning"][1]


def run(*words):
    with pytest.raises(SystemExit) as stopped:
        main(["benchmark", *map(str, words)])
    return stopped.value.code


def test_the_command_writes_its_table_and_page_and_replaces_nothing(tmp_path, capsys):
    words = (
        "--models",
        "counts,linear-5",
        "--filter",
        "kalman,sqmc",
        "--dates",
        10,
        "--repeats",
        30,
        "--out",
        tmp_path,
    )
    assert run(*words) == 0
    table = pd.read_csv(tmp_path / "filters.csv").set_index(["model", "filter"])
    assert "needs a linear Gaussian model" in table["warning"]["counts", "kalman"]
    assert abs(table["log_mean_ratio"]["counts", "sqmc"]) < 4 * table["log_mean_ratio_se"]["counts", "sqmc"]
    assert table["reference"]["linear-5", "sqmc"] == "kalman"
    assert (tmp_path / "filters.html").read_text(encoding="utf-8").count("data:image/png") == 2
    assert run(*words) == 2 and "exists already" in capsys.readouterr().err
    assert run("--models", "volatile", "--out", tmp_path / "new") == 2 and "growth" in capsys.readouterr().err
