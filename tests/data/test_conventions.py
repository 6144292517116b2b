"""Files that say what they hold, and publishers' conventions against their own numbers."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import jaxts
from jaxts.data import quotes
from jaxts.estimators.automatic import automatic

MONTHS = pd.date_range("2003-01-31", periods=30, freq="ME")
LEVEL = 6 + 0.3 * np.sin(np.arange(30))
CURVE = pd.DataFrame({"1y": LEVEL, "2y": LEVEL + 0.2, "5y": LEVEL + 0.5}, MONTHS).round(3).rename_axis("date")


@pytest.fixture
def read(tmp_path):
    def reading(frame, title=None, name="yields.csv", **options):
        text = frame if isinstance(frame, str) else frame.to_csv()
        (tmp_path / name).write_text((f'"{title}"\n' if title else "") + text, encoding="utf-8")
        return jaxts.read_yields(tmp_path / name, **options)

    return reading


@pytest.mark.parametrize(
    ("title", "cause"),
    [
        ("Zero-coupon inflation swap curve", "inflation"),
        ("Discount factors from government bond yields", "discount factors"),
        ("Compensación por inflación", "inflation"),
        ("Interest rate forecasts", "--surveys"),
        ("Instantaneous forward curve, from spot yields", "forward"),
    ],
)
def test_a_title_that_names_something_other_than_yields_is_believed(read, title, cause):
    with pytest.raises(jaxts.InputError, match=cause):
        read(CURVE, title)
    assert read(CURVE, title, quote="zero").to_frame().equals(read(CURVE).to_frame())


@pytest.mark.parametrize(
    "title",
    [
        "Yields estimated from bond prices",
        "Inflation-indexed bonds",
        "Inflation-indexed bonds, zero-coupon",
        "Nominal curve, not net of inflation",
    ],
)
def test_a_title_may_mention_prices_or_inflation_and_still_be_of_yields(read, title):
    np.testing.assert_allclose(read(CURVE, title).yields, CURVE)


@pytest.mark.parametrize("heading", ["OAT€i 7 ans", "NTN-B 7 anos", "BTPi 7 anni", "7y price", "3m rate in 3 months"])
def test_indexed_bonds_prices_and_forecasts_among_yields_are_left_out(read, heading):
    assert read(CURVE.assign(**{heading: 2.0 + LEVEL / 10})).labels == ["1y", "2y", "5y"]


@pytest.mark.parametrize(
    ("title", "price"),
    [
        ("Tasa efectiva anual", lambda y, t: (1 + y) ** -t),
        ("Spot rates, annual effective", lambda y, t: (1 + y) ** -t),
        ("Curva cero cupón, % E.A.", lambda y, t: (1 + y) ** -t),
        ("Simple interest, actual/365", lambda y, t: 1 / (1 + y * t)),
        ("Money market basis, Act/360", lambda y, t: 1 / (1 + y * t * 365 / 360)),
        ("Simple interest, A/360", lambda y, t: 1 / (1 + y * t * 365 / 360)),
        ("Euribor, A/360", lambda y, t: 1 / (1 + y * t * 365 / 360)),
        ("Euribor, Act/360", lambda y, t: 1 / (1 + y * t * 365 / 360)),
    ],
)
def test_a_stated_compounding_gives_its_own_prices(read, title, price):
    years = np.array([1, 2, 5])
    np.testing.assert_allclose(np.exp(-read(CURVE, title).yields / 100 * years), price(CURVE.to_numpy() / 100, years))


def svensson(values, years):
    parameters = pd.DataFrame([values], columns=["beta0", "beta1", "beta2", "beta3", "tau1", "tau2"])
    return quotes.svensson(parameters, np.atleast_1d(np.array(years, float)))[0]


def test_par_yields_with_continuous_coupons_give_back_the_curve_that_they_were_integrated_from(read):
    values, years = [7, -3, 2, 0, 2, 1], [0.25, 0.5, 1, 2, 3, 5, 7, 10]

    def price(t):
        return np.exp(-svensson(values, t)[0] * t / 100)

    par = [100 * (1 - price(t)) / quad(price, 0, t)[0] for t in years]
    frame = pd.DataFrame([par], MONTHS[:1], [f"PY_{round(12 * t)}M" for t in years])
    np.testing.assert_allclose(read(frame).yields[0], svensson(values, years), atol=0.004)


def test_the_bundesbanks_parameters_give_its_published_par_yield_only_with_annual_compounding():
    # Its figures for 1997-08-07. The ten-year yield with annual coupons was 5.76.
    years = np.arange(1, 11)
    spot = svensson([7.351, -4.332, -1.015, -0.848, 2.458, 1.548], years) / 100
    annual, continuous = (100 * (1 - p[-1]) / p.sum() for p in ((1 + spot) ** -years, np.exp(-spot * years)))
    assert abs(annual - 5.76) < 0.005 < 0.1 < abs(continuous - 5.76)


@pytest.mark.parametrize(
    ("heading", "label", "expected"),
    [
        ("WGS1YR", "1y", 200 * np.log(1.03)),
        ("TB.CDN.180D.MID", "6m", 200 * np.log(1.03)),
        ("INM.DB03.NZZV", "3m", 400 * np.log(1.015)),
        ("FZCY750D", "90m", 6),
        ("THREEFY0300.B", "3y", 6),
        ("J02M6", "30m", 100 * np.log(1.06)),
        ("28 días", "1m", 6),
        ("13 weeks", "3m", 6),
        ("364-day bill", "1y", 6),
        ("5 anni", "5y", 6),
        ("6 maanden", "6m", 6),
        ("3 года", "3y", 6),
    ],
)
def test_codes_bills_and_foreign_units(read, heading, label, expected):
    panel = read(f"date,{heading}\n2003-01-31,6\n")
    assert panel.labels == [label] and panel.yields[0, 0] == pytest.approx(expected)


def test_a_convention_that_is_not_confirmed_is_warned_of_where_it_matters(read):
    frame = CURVE.set_axis(["GUKG1", "GUKG2", "GUKG5"], axis=1)
    assert "could not be confirmed" in read(frame).warnings[0]
    assert not read(frame / 4).warnings and not read(frame, quote="par").warnings


def test_a_curves_parameters_may_be_in_decimals_or_have_a_rate_of_decay(read):
    frame = pd.DataFrame({"beta0": 0.05, "beta1": -0.02, "beta2": 0.01, "lambda": 0.0609}, MONTHS[:2])
    with pytest.raises(jaxts.InputError, match="in a month"):
        read(frame)
    with pytest.raises(jaxts.InputError, match="--units"):
        read(frame, maturity_unit="months")
    decay = 0.0609 * 60
    slope = (1 - np.exp(-decay)) / decay
    found = read(frame, maturity_unit="months", units="decimal").to_frame()["5y"]
    np.testing.assert_allclose(found, 5 - 2 * slope + slope - np.exp(-decay))


@pytest.mark.parametrize("zero", ["1899-12-30", "1960-01-01", "1970-01-01"])
@pytest.mark.parametrize("dates", [MONTHS, pd.bdate_range("2003-01-01", periods=30)])
def test_counts_of_days_are_told_apart_by_the_calendar(read, zero, dates):
    frame = CURVE.set_axis((dates - pd.Timestamp(zero)).days).rename_axis("date")
    assert read(frame, frequency="monthly" if dates is MONTHS else "daily").dates.equals(dates)


def test_counts_that_fit_two_programs_are_asked_about(read):
    frame = CURVE[:6].set_axis((MONTHS[:6] - pd.Timestamp("1960-01-01")).days).rename_axis("date")
    with pytest.raises(jaxts.InputError, match="--date-order stata or r"):
        read(frame)
    assert read(frame, date_order="stata").dates.equals(MONTHS[:6])


@pytest.mark.parametrize(
    ("step", "digits", "last"), [(12, 2, "2005-06-30"), (12, 9, "2005-06-30"), (4, 2, "2010-06-30")]
)
def test_fractional_years(read, step, digits, last):
    panel = read(CURVE.set_axis(np.round(2003 + np.arange(30) / step, digits)).rename_axis("time"))
    assert panel.iso_dates[-1] == last and len(panel.dates) == 30


def test_weekends_are_no_rows_of_a_daily_panel_and_a_week_from_sunday_is_kept(read):
    frame = CURVE.set_axis(pd.date_range("2003-01-06", periods=30))
    assert read(frame, frequency="daily").dates.equals(pd.bdate_range("2003-01-06", "2003-02-04"))
    other_week = frame[~frame.index.dayofweek.isin([4, 5])]
    assert len(read(other_week, frequency="daily").dates) == len(other_week)


def test_a_file_for_each_maturity_takes_it_from_its_name(tmp_path):
    files = [tmp_path / f"Chile {label[0]}-Year Bond Yield.csv" for label in CURVE]
    for file, label in zip(files, CURVE, strict=True):
        pd.DataFrame({"Open": CURVE[label] - 0.1, "Close": CURVE[label]}).to_csv(file)
    np.testing.assert_allclose(jaxts.read_yields(files).yields, CURVE)


def test_a_long_tables_key_is_the_column_that_tells_a_dates_rows_apart(read):
    long = CURVE.set_axis(["A", "B", "C"], axis=1).rename_axis(columns="code").stack().rename("obs")
    with pytest.raises(jaxts.InputError, match="--heading 'A=10y'"):
        read(long)
    np.testing.assert_allclose(read(long, heading=["A=1y", "B=2y", "C=5y"]).yields, CURVE)


def test_a_number_with_no_date_blocks_only_its_own_column(read):
    text = CURVE.to_csv() + ",,,6.5\n"
    with pytest.raises(jaxts.InputError, match="row 32: '' is not a date"):
        read(text)
    assert read(text, maturities="1y,2y").labels == ["1y", "2y"]


def test_the_first_files_options_reach_real_yields_unless_those_speak_for_themselves(read, tmp_path):
    index = pd.Series(100 * 1.002 ** np.arange(30), MONTHS)
    pd.DataFrame({"y/y change": 2.4 + LEVEL / 100, "CPI": index}).to_csv(prices := tmp_path / "prices.csv")
    real, options = tmp_path / "real.csv", {"quote": "annual", "maturity_unit": "years", "prices": prices}
    (CURVE - 4).set_axis([1, 2, 5], axis=1).to_csv(real)
    found = read(CURVE, real=real, **options).other_series
    np.testing.assert_allclose(found["real 1y"], 100 * np.log1p((CURVE["1y"] - 4) / 100))
    np.testing.assert_allclose(found["inflation"][1:], 1200 * np.log(1.002))
    (CURVE - 4).set_axis(["TIPSY01", "TIPSY02", "TIPSY05"], axis=1).to_csv(real)
    np.testing.assert_allclose(read(CURVE, real=real, **options).other_series["real 1y"], CURVE["1y"] - 4)


def surveys(tmp_path, text):
    (tmp_path / "surveys.csv").write_text(text)
    table = jaxts.data.read_surveys(tmp_path / "surveys.csv")
    return [(f"{day:%Y-%m-%d}", *rest, round(value, 3)) for day, *rest, value, _ in table.to_numpy()]


def test_the_ecbs_survey_has_years_and_months_as_targets(tmp_path):
    rows = ["hicp,2005,2.0,1.9", "hicp,2004Dec,3.0,1.9", "policy_rate,2004Q3,2.2,2.25", "gdp,2005,1.5,1.5"]
    text = "round,variable,target,mean,median\n" + "".join(f"2004Q1,{row}\n" for row in rows)
    assert surveys(tmp_path, text) == [
        ("2004-01-15", "inflation", "2004-01", "2004-12", 2.956),
        ("2004-01-15", "inflation", "2004-07", "2005-06", 1.98),
        ("2004-01-15", "policy rate", "2004Q3", "2004Q3", 2.2),
    ]


@pytest.mark.parametrize(
    ("heading", "expected"),
    [
        ("3m rate in 12 months", ("3m", "12m", "12m")),
        ("10y_3m", ("10y", "3m", "3m")),
        ("1y ahead 10y yield", ("10y", "12m", "12m")),
        ("Policy rate next year", ("policy rate", "2005", "2005")),
        ("policy_rate_2y", ("policy rate", "24m", "24m")),
        ("3m 2005Q2", ("3m", "2005Q2", "2005Q2")),
        ("Inflation 5-10 years", ("inflation", "60m", "120m")),
        ("CPI average next 10 years", ("inflation", "0m", "120m")),
    ],
)
def test_a_wide_table_of_surveys_has_a_variable_and_a_horizon_in_each_heading(tmp_path, heading, expected):
    text = f"Our survey\nDate;{heading};GDP 1y\n;%;%\n15.02.2004;3,5;1,0\nSource: ourselves\n"
    assert surveys(tmp_path, text) == [("2004-02-15", *expected, 3.5)]


def test_a_wide_table_of_surveys_may_have_two_rows_of_headings(tmp_path):
    found = surveys(tmp_path, ",Policy rate,,10y,\ndate,3m,1y,3m,1y\n2004-02-15,1,2,3,4\n")
    assert {row[1:] for row in found} == {
        ("policy rate", "3m", "3m", 1),
        ("policy rate", "12m", "12m", 2),
        ("10y", "3m", "3m", 3),
        ("10y", "12m", "12m", 4),
    }


def test_the_us_surveys_odd_rounds(tmp_path):
    found = surveys(tmp_path, "YEAR,QUARTER,TBILLB\n1990,1,0\n1990,2,0\n2019,1,0\n")
    assert [(day, first) for day, _, first, *_ in found] == [
        ("1990-02-15", "1990-01"),
        ("1990-08-23", "1991-01"),
        ("2019-03-12", "2020-01"),
    ]


def test_forecasts_of_the_policy_rate_move_by_its_gap_to_the_shortest_yield(read):
    table = pd.DataFrame({"date": "2004-02-15", "policy rate in 1m": [7.0], "policy rate in 1y": [7.5]})
    panel = read(CURVE.assign(**{"3m": 6 + LEVEL / 100}), surveys=table)
    (used,) = panel.survey_rows.table.to_dict("records")
    assert used["variable"] == "3m" and used["value"] == pytest.approx(panel.to_frame().at["2004-02-29", "3m"] + 0.5)


def test_the_default_model_leaves_out_bills_that_are_no_whole_period(read):
    panel = read(CURVE.assign(**{"1 week": CURVE["1y"], "6 weeks": CURVE["1y"], "91 days": CURVE["1y"]}))
    assert automatic(panel, jaxts.PMMH)[0].labels == ["3m", "1y", "2y", "5y"]


def test_acm_takes_a_curve_with_a_few_gaps():
    frame = jaxts.sample_panel(frequency="monthly", start=1980, maturities="3m,1y,3y,5y,10y").to_frame()
    holed = frame.copy()
    holed.iloc[[20, 70], [1, 3]] = np.nan
    fits = [jaxts.fit(jaxts.read_yields(each), method=jaxts.ACM(bootstrap=8)) for each in (frame, holed)]
    whole, gappy = (jaxts.term_premia(fit, "10y")["premium"] for fit in fits)
    assert float(abs(whole - gappy).median()) < 0.1


def test_discount_factors_with_no_title_are_not_taken_for_yields(read):
    with pytest.raises(jaxts.InputError, match="discount factors"):
        read(np.exp(-CURVE / 100 * [1, 2, 5]))
    assert read(CURVE / 10).labels == ["1y", "2y", "5y"]


def test_a_second_curve_outside_the_chosen_dates_does_not_block_a_long_table(read):
    long = CURVE.set_axis([1, 2, 5], axis=1).rename_axis(columns="ttm").stack().rename("y").to_frame().assign(kind="A")
    long = pd.concat([long, long[:1].assign(y=9.0, kind="B")])
    with pytest.raises(jaxts.InputError, match="--where 'kind=A'"):
        read(long, maturity_unit="years")
    np.testing.assert_allclose(read(long, maturity_unit="years", start="2003-02").yields, CURVE[1:])


@pytest.mark.parametrize("corner", ["Maturity", "Date / maturity"])
def test_a_corner_that_says_maturity_makes_no_table_of_bonds(tmp_path, corner):
    CURVE.rename_axis(corner).to_csv(tmp_path / "curve.csv")
    np.testing.assert_allclose(jaxts.read_yields(tmp_path / "curve.csv").yields, CURVE)
