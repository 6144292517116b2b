"""Whole fits with surveys, real yields and prices, and what is then done with them."""

import dataclasses
import io
import json

import jax
import numpy as np
import pandas as pd
import pytest

import jaxts
from benchmarks import flat
from benchmarks.cases import floored, gaussian_model, joint_model, quadratic_model
from jaxts.cli import main
from jaxts.estimators.likelihood.yields import exact_posterior
from jaxts.filters import Grid, Twisted
from jaxts.models.base import along_path
from jaxts.models.inflation import expected_inflation, inflation_curve, liquidity_factor, traded_real_curve
from jaxts.models.other_series import Surveys

MATURITIES = "3m,1y,3y,5y,10y"
QUICK = jaxts.QML(starts=4)


def survey_table(model, factors, targets, sd, seed=0):
    """The model's own forecasts on every second date, with errors."""
    means = np.asarray(along_path(Surveys(None, targets, (0,) * len(targets)).curve(model), factors.to_numpy()))
    values = means + sd * np.random.default_rng(seed).standard_normal(means.shape)
    rows = [
        (date, f"{years}y" if years else "inflation", f"{first}m", f"{last}m", value)
        for date, row in zip(factors.index[::2], values[::2], strict=True)
        for (years, first, last), value in zip(targets, row, strict=True)
    ]
    return pd.DataFrame(rows, columns=["date", "variable", "from", "to", "value"])


def command(*words):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, words)))
    return stop.value.code or 0


@pytest.fixture(scope="module")
def joint(tmp_path_factory):
    """The true model and factors, and a folder with the data and a run on all but the last year."""
    folder, truth, rng = tmp_path_factory.mktemp("joint"), joint_model(), np.random.default_rng(1)
    panel, factors = jaxts.simulate(truth, 160, MATURITIES, seed=1)

    def noisy(curve, sd, names):
        means = np.asarray(along_path(curve, factors.to_numpy()))
        return pd.DataFrame(means + sd * rng.standard_normal(means.shape), panel.dates, names)

    noisy(traded_real_curve(truth, (5.0, 10.0)), 0.1, ["5y", "10y"])[40:].to_csv(folder / "real.csv")
    np.exp(noisy(inflation_curve(truth), 1.5, ["cpi"]).cumsum() / 400).to_csv(folder / "prices.csv")
    (2.5 * noisy(liquidity_factor(truth), 0.01, ["index"]))[40:].to_csv(folder / "liquidity.csv")
    survey_table(truth, factors, ((0.0, 0, 120), (0.25, 12, 15)), 0.2).to_csv(folder / "surveys.csv", index=False)
    (folder / "yields.csv").write_text(panel.to_csv())
    others = [
        word for name in ("surveys", "real", "prices", "liquidity") for word in (f"--{name}", folder / f"{name}.csv")
    ]
    how = ("--factors", 2, "--method", "qml", "--starts", 4, "--end", panel.iso_dates[-5])
    assert command("fit", folder / "yields.csv", *others, *how, "--out", folder / "run") == 0
    return truth, factors, folder, others


@pytest.mark.long
def test_the_joint_fit_recovers_the_truth_and_its_parts_add_up(joint):
    truth, factors, folder, _ = joint
    fit = jaxts.load(folder / "run")
    known = {"survey_sd[1]": 0.2, "survey_sd[2]": 0.2, "inflation_sd": 1.5, "real_sd": 0.1, "index_scale": 2.5}
    for name, value in known.items():
        assert abs(fit.parameters.at[name, "estimate"] - value) < 4 * fit.parameters.at[name, "sd"] < value * 2, name
    parts = jaxts.inflation_parts(fit, "10y").squeeze("maturity")
    true = np.asarray(along_path(expected_inflation(truth, (10.0,)), factors.to_numpy()))[:-4, 0]
    assert np.abs(parts["expected_inflation"] - true).mean() < 0.08
    table = pd.read_csv(folder / "run" / "decomposition.csv").pivot(index=["date", "maturity"], columns="part")[
        "estimate"
    ]
    four = ["expected_inflation", "expected_real_rate", "inflation_premium", "real_premium"]
    np.testing.assert_allclose(table[four].sum(axis=1), table["fitted"], atol=1e-6)
    forward = jaxts.inflation_parts(fit, "5y", forward="5y")["breakeven"][:, 0]
    np.testing.assert_allclose(table["breakeven"].xs("5y5y", level="maturity"), forward, atol=1e-6)
    observed = fit.panel.to_frame()["10y"] - fit.panel.other_series["real 10y"]
    assert np.std(observed - parts["breakeven"].to_numpy()) < 1.2 * np.hypot(0.15, 0.1)
    surveys = jaxts.survey_fit(fit)
    assert np.std(surveys["value"] - surveys["model"]) == pytest.approx(0.2, abs=0.05)
    page = (folder / "run" / "report.html").read_text()
    assert "<h2>Surveys</h2>" in page and "proportional to your index" in page


@pytest.mark.long
def test_update_forecast_and_brief_carry_the_other_data(joint, capsys):
    _, factors, folder, others = joint
    assert command("update", folder / "run", folder / "yields.csv", *others, "--out", folder / "new") == 0
    new, old = jaxts.load(folder / "new"), jaxts.load(folder / "run")
    assert len(new.panel.others.surveys) == len(old.panel.others.surveys) + 4
    scale = new.parameters.at["index_scale", "estimate"] / 2.5
    np.testing.assert_allclose(400 * scale * new.factors["x3"][-4:], 400 * factors["x3"][-4:], atol=0.05)
    assert "have no inflation" in " ".join(jaxts.update(old, jaxts.read_yields(folder / "yields.csv")).warnings)
    capsys.readouterr()

    assert command("forecast", folder / "new", "--horizon", "2y", "--maturities", "1y") == 0
    ahead = pd.read_csv(io.StringIO(capsys.readouterr().out)).iloc[-1]
    expected = jaxts.inflation_parts(new, "2y")["expected_inflation_band"][1, -1, 0].item()
    assert ahead["inflation_mean"] == pytest.approx(expected, abs=0.06)
    assert ahead["inflation_q95"] - ahead["inflation_q05"] > 3.29 * new.model.inflation.sd / 8**0.5

    assert command("brief", folder / "new", "--json", "--out", folder / "brief.html") == 0
    found = json.loads(capsys.readouterr().out)
    rate, change = found["rates"]["5y5y"], found["rates"]["5y5y"]["change"]
    assert rate["expected_inflation_q05"] < rate["expected_inflation"] < rate["expected_inflation_q95"]
    assert change["expected_inflation"] + change["expected_real_rate"] == pytest.approx(change["expectations"])
    assert [each["variable"] for each in found["surveys"]] == ["3m", "inflation"]
    assert "The latest surveys" in (folder / "brief.html").read_text()
    assert list(jaxts.brief([new, old]).rates.loc["10y"].index) == [
        "fitted",
        "expectations",
        "premium",
        "convexity",
        "observed",
        "residual",
    ]


@pytest.mark.long
def test_a_daily_update_follows_the_real_yields(joint):
    """Nominal yields stay as they were, and real ones jump on the last day. Only the liquidity factor can fit that."""
    truth, fit = joint[0], jaxts.load(joint[2] / "run")
    days = pd.bdate_range(fit.panel.dates[-1] + pd.Timedelta(days=20), periods=30)
    state = fit.factors.to_numpy()[-1]
    nominal = pd.DataFrame(np.tile(fit.fitted.iloc[-1], (30, 1)), days, fit.panel.labels)
    real = pd.DataFrame(np.tile(traded_real_curve(fit.model, (5.0, 10.0))(state, 0), (30, 1)), days, ["5y", "10y"])
    real.iloc[-1] += 0.3
    wobble = 1e-3 * np.random.default_rng(0).standard_normal((30, 1))
    new = jaxts.update(fit, jaxts.read_yields(nominal + wobble, real=real + wobble, frequency="daily"))
    breakeven = jaxts.inflation_parts(new, "10y")["breakeven"][:, 0].to_numpy()
    assert len(breakeven) == 30 and np.abs(np.diff(breakeven[:-1])).max() < 0.01
    # A filter takes up most of a jump that is several times the real yields' error, and never more than all of it.
    assert -0.3 < breakeven[-1] - breakeven[-2] < -float(truth.real.error_sd)


@pytest.fixture(scope="module")
def surveyed():
    model = quadratic_model(1)
    panel, factors = jaxts.simulate(model, 40, "3m,2y,5y", seed=3)
    return jaxts.read_yields(panel.to_frame(), surveys=survey_table(model, factors, ((0.25, 96, 120),), 0.1))


@pytest.fixture(scope="module")
def by_pmmh(surveyed):
    return jaxts.fit(surveyed, flat.Quadratic(1), jaxts.PMMH())


@pytest.fixture(scope="module")
def vasicek_by_pmmh(surveyed):
    return jaxts.fit(surveyed, jaxts.Vasicek(1), jaxts.PMMH())


@pytest.mark.long
@pytest.mark.parametrize("method", [jaxts.SMC, jaxts.MALA, jaxts.NUTS])
def test_every_sampler_has_the_same_linear_posterior_with_surveys(surveyed, vasicek_by_pmmh, method):
    fit, other = jaxts.fit(surveyed, jaxts.Vasicek(1), method()), vasicek_by_pmmh
    assert fit.converged and other.converged
    gaps = fit.parameters["estimate"] - other.parameters["estimate"]
    assert (gaps.abs() < 4.5 * np.hypot(fit.parameters["mcse"], other.parameters["mcse"])).all()


@pytest.mark.long
@pytest.mark.parametrize("method", [jaxts.SMC, jaxts.MALA])
def test_no_sampler_misses_the_end_of_a_ridge_in_silence(surveyed, by_pmmh, method):
    """It is the end at which `alpha` nears zero. The short steps of `mala` need not cross the ridge in time."""
    fit = jaxts.fit(surveyed, flat.Quadratic(1), method())
    gaps = fit.parameters["estimate"] - by_pmmh.parameters["estimate"]
    agrees = (gaps.abs() < 4.5 * np.hypot(fit.parameters["mcse"], by_pmmh.parameters["mcse"])).all()
    assert by_pmmh.converged and (agrees if fit.converged else method is jaxts.MALA)


@pytest.mark.long
def test_smc_says_when_its_population_ends_far_above_the_warm_start(surveyed, monkeypatch):
    job, draw = (surveyed, jaxts.Vasicek(1), jaxts.SMC(starts=2, chains=64, draws=8)), jaxts.SMC.draw
    assert "Use more --starts" not in " ".join(jaxts.fit(*job).warnings)

    def from_elsewhere(self, start, job):
        return draw(self, start._replace(positions=start.positions + 5 * start.positions.std(axis=(0, 1))), job)

    monkeypatch.setattr(jaxts.SMC, "draw", from_elsewhere)
    assert "Use more --starts" in " ".join(jaxts.fit(*job).warnings)


@pytest.mark.long
def test_a_run_with_surveys_resumes_to_the_same_draws_and_refuses_other_surveys(surveyed, by_pmmh, tmp_path):
    def stop(stage, *_):
        if stage == "Sampling":
            raise KeyboardInterrupt

    job = (flat.Quadratic(1), jaxts.PMMH())
    with pytest.raises(KeyboardInterrupt):
        jaxts.fit(surveyed, *job, out=tmp_path, progress=stop)
    revised = pd.DataFrame({"date": surveyed.dates[::2], "variable": "3m", "from": "96m", "to": "120m", "value": 4.0})
    with pytest.raises(jaxts.InputError, match="cannot resume"):
        jaxts.fit(jaxts.read_yields(surveyed.to_frame(), surveys=revised), *job, out=tmp_path, resume=True)
    resumed = jaxts.fit(surveyed, *job, out=tmp_path, resume=True)
    pd.testing.assert_frame_equal(resumed.parameters, by_pmmh.parameters)


@pytest.mark.long
def test_the_saved_data_is_guarded(joint, tmp_path):
    fit = jaxts.load(joint[2] / "run")
    plain = dataclasses.replace(fit, panel=jaxts.read_yields(joint[2] / "run" / "data.csv"))
    with pytest.raises(jaxts.InputError, match="different data"):
        jaxts.compare([fit, plain])
    assert jaxts.compare([fit, jaxts.load(joint[2] / "run")])["bic"].nunique() == 1
    (tmp_path / "surveys.csv").write_text("mine")
    with pytest.raises(jaxts.InputError, match="surveys.csv, which no run wrote"):  # noqa: RUF043
        jaxts.fit(fit.panel, flat.Gaussian(2), QUICK, out=tmp_path, overwrite=True)
    for path in (joint[2] / "run").iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes() + b"\n" * (path.name == "surveys.csv"))
    with pytest.raises(jaxts.InputError, match="is missing, or has been changed"):
        jaxts.load(tmp_path)


@pytest.mark.long
@pytest.mark.parametrize(
    "model",
    [quadratic_model(1), floored(gaussian_model(1), 0.012, pricing="wu-xia")],
    ids=["quadratic", "shadow"],
)
def test_the_particle_likelihood_with_surveys_is_that_of_quadrature(model):
    panel, factors = jaxts.simulate(model, 30, "3m,2y,5y", seed=2)
    surveys = survey_table(model, factors, ((0.25, 3, 6), (0.25, 0, 60), (2.0, 12, 12)), 0.2)
    panel = jaxts.read_yields(panel.to_frame(), surveys=surveys)
    model = dataclasses.replace(model, survey_sd=np.full(3, 0.2), survey_kinds=panel.survey_rows.kinds)
    seen = flat.Gaussian(1).measurement(panel)

    @jax.jit
    def both(keys):
        space = seen.space(model)
        runs = jax.lax.map(lambda key: Twisted(256).log_likelihood(space, seen.observations, key), keys)
        return runs, Grid().log_likelihood(space, seen.observations)

    runs, exact = both(jax.random.split(jax.random.key(0), 200))
    ratios = np.exp(runs - exact)
    assert abs(ratios.mean() - 1) < 4.5 * ratios.std() / 200**0.5 + 1e-3 < 0.1


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "specification", "method"),
    [
        (quadratic_model(1), flat.Quadratic(1), jaxts.PMMH(starts=8)),
        (gaussian_model(1), jaxts.Vasicek(1), jaxts.SML(starts=4)),
    ],
    ids=["quadratic-pmmh", "vasicek-sml"],
)
def test_surveys_reveal_the_long_run_rate_and_their_own_error(model, specification, method):
    panel, factors = jaxts.simulate(model, 60, "3m,2y,5y", seed=3)
    surveys = survey_table(model, factors, ((0.25, 96, 120),), 0.1)
    fit = jaxts.fit(jaxts.read_yields(panel.to_frame(), surveys=surveys), specification, method)
    assert fit.converged
    assert fit.parameters.at["survey_sd[1]", "estimate"] == pytest.approx(0.1, abs=4 * 0.1 / 60**0.5)
    rate = jaxts.key_quantities(fit).loc["long-run short rate"]
    assert rate["estimate"] == pytest.approx(float(model.long_run_rate()), abs=0.15) and rate["q95"] - rate["q05"] < 0.4


@pytest.mark.long
def test_the_wu_xia_preset_gives_their_shadow_rate(reference, tmp_path):
    curve = reference / "gsw_svensson_monthly.csv"
    assert command("fit", curve, "--preset", "wu-xia", "--end", 2013, "--out", tmp_path) == 0
    fit = jaxts.load(tmp_path)
    ours = jaxts.update(fit, jaxts.preset("wu-xia").read(curve)).shadow_rate["shadow_rate"]["2009":"2015-11"]
    theirs = jaxts.data.read_series(reference / "published" / "wu_xia_shadow_rate_monthly.csv")["wu_xia"]
    assert np.sqrt(np.mean((ours.to_numpy() - theirs["2009":"2015-11"].to_numpy()) ** 2)) < 0.1
    assert "not the publisher's own series" in " ".join(fit.panel.notes)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--preset kim-wright", "add --surveys $(jaxts download spf)"),
        ("--preset fed", "kim-wright, dkw"),
        ("--model afns --factors 4", "two or three factors"),
        ("--model afns --method regression", "regression has no use for --roots"),
        ("--model quadratic --roots repeated", "quadratic has no use for --roots"),
        ("--model gaussian --forwards 3y --maturities 3m,1y", "3y"),
        ("--model hybrid --surveys S", "The hybrid model cannot take --surveys"),
        ("--model gaussian --method extraction --surveys S", "extraction has no use for --surveys"),
        ("--model gaussian --method qml --adjustment kilian --surveys S", "would undo the fit to --surveys"),
    ],
)
def test_what_cannot_go_together_is_refused(words, message, tmp_path, capsys):
    (tmp_path / "s.csv").write_text("date,variable,from,to,value\n1980-02-15,3m,1y,1y,9\n")
    assert command("fit", *words.replace(" S", f" {tmp_path / 's.csv'}").split(), "--out", tmp_path / "run") == 2
    assert message in capsys.readouterr().err and not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("specification", "frequency"),
    [
        (flat.Quadratic(2, forwards="1y"), "monthly"),
        (flat.Shadow(2, roots="nelson-siegel", lower_bound="estimate"), "weekly"),
        (jaxts.CIR(2), "daily"),
        (jaxts.Affine(2), "quarterly"),
    ],
    ids=lambda each: getattr(each, "name", each),
)
def test_every_model_starts_with_surveys_at_every_frequency(specification, frequency):
    days = jaxts.sample_panel(frequency="monthly", start=1975, maturities="3m,6m,1y,3y,5y,10y").to_frame()
    days = days.assign(**{"2y": (days["1y"] + days["3y"]) / 2}).resample("D").interpolate().asfreq("B")
    surveys = pd.DataFrame(
        {"date": ["1990-02-17", "1990-05-15"], "variable": "3m", "from": "1991", "to": "1991", "value": 8}
    )
    panel = jaxts.read_yields(days[-300:] if frequency == "daily" else days, frequency=frequency, surveys=surveys)
    posterior = exact_posterior(specification, panel, "chains")
    assert [np.isfinite(column).sum() for column in posterior.observations.T[-2:]] == [1, 1]
    start = posterior.starts(panel, np.random.default_rng(0), 1)[0]
    found = jax.eval_shape(posterior.log_density, start, jax.random.key(0))
    assert np.isfinite(start).all() and found.shape == () and "survey_sd[1]" in posterior.names


def test_acm_takes_the_users_short_rate():
    panel = jaxts.sample_panel(frequency="monthly", start=1975, maturities="1m,3m,6m,1y,3y,5y,10y")
    specification, own = flat.Gaussian(3), panel.to_frame()["1m"]
    plain, same, higher = (
        jaxts.fit(panel, specification, jaxts.ACM(bootstrap=30, short_rate=rate)) for rate in (None, own, own + 0.12)
    )
    pd.testing.assert_frame_equal(plain.parameters, same.parameters)
    assert 1200 * (higher.model.short_rate.constant - plain.model.short_rate.constant) == pytest.approx(0.12)
    with pytest.raises(jaxts.InputError, match="annual percent"):
        jaxts.fit(panel, specification, jaxts.ACM(short_rate=own / 100))
