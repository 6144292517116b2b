import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from jaxts import read_yields
from jaxts.data.quotes import from_par


def converted(rates, quote):
    return read_yields(pd.DataFrame(rates, pd.to_datetime(["2020-01-31"])), quote=quote).yields[0]


def test_each_quote_by_its_own_convention():
    assert converted({"1y": 8}, "annual") == pytest.approx(7.6961, abs=1e-4)
    assert converted({"3m": 4}, "discount") == pytest.approx(-100 * np.log(1 - 0.04 * 91 / 360) * 365 / 91, abs=1e-4)
    expected = [400 * np.log(1.01), 200 * np.log(1.02), 200 * np.log(1.02)]
    np.testing.assert_allclose(converted({"3m": 4, "6m": 4, "1y": 4}, "par"), expected)


@pytest.mark.parametrize(("months", "tolerance"), [(range(6, 361, 6), 1e-7), ((6, 12, 24, 36, 60, 84, 120), 0.005)])
def test_bootstrap_matches_quantlib(months, tolerance):
    """With bonds at only some coupon dates the two interpolate differently, by under half a basis point."""
    today, basis, years = ql.Date(15, 1, 2020), ql.Thirty360(ql.Thirty360.BondBasis), np.array(months) / 12
    ql.Settings.instance().evaluationDate, coupons = today, 6 - 4 * np.exp(-years / 5)
    ends = [today + ql.Period(count, ql.Months) for count in months]
    schedules = [ql.MakeSchedule(today, end, ql.Period(6, ql.Months), calendar=ql.NullCalendar()) for end in ends]
    price = ql.QuoteHandle(ql.SimpleQuote(100))
    bonds = [
        ql.FixedRateBondHelper(price, 0, 100, dates, [c / 100], basis)
        for dates, c in zip(schedules, coupons, strict=True)
    ]
    curve = ql.PiecewiseLogCubicDiscount(today, bonds, basis)
    expected = [100 * curve.zeroRate(end, basis, ql.Continuous).rate() for end in ends]
    np.testing.assert_allclose(from_par(coupons[None], years)[0][0], expected, atol=tolerance)


def test_bootstrap_recovers_the_svensson_curve_from_its_par_yields(reference):
    halves = np.arange(1, 21) / 2
    zeros = read_yields(reference / "gsw_svensson_monthly.csv", maturities=halves, start=1990).yields
    prices = np.exp(-zeros / 100 * halves)
    quoted = np.isin(halves, [0.5, 1, 2, 3, 5, 7, 10])
    par = 200 * (1 - prices) / prices.cumsum(axis=1)
    np.testing.assert_allclose(
        from_par(par[:, quoted], halves[quoted])[0], zeros[:, quoted], atol=0.005
    )  # the rounding of a published quote


def test_svensson_parameters_give_the_boards_own_yields(reference):
    file = reference / "downloads" / "feds200628-excerpt.csv"
    published, computed = read_yields(file, maturities="1y,7y"), read_yields(file, maturities="1y,7y,100m")
    np.testing.assert_allclose(computed.yields[:, :2], published.yields, atol=1e-4)


@pytest.mark.long
@pytest.mark.parametrize(
    ("pattern", "date", "label", "quoted", "converts"),
    [
        ("FRB_H15.csv", "2024-01-30", "30y", 4.28, "Par"),
        ("D[GT]*.csv", "2024-04-30", "3m", 5.25, "Bank discount"),
        ("DGS10.csv", "2026-02-20", "10y", 4.08, "too few maturities"),
        ("daily-treasury-rates.csv", "2023-11-30", "2m", 5.54, "Par"),
        ("jgbcme_all.csv", "2024-07-31", "1y", 0.275, "Par"),
        ("bundesbank/BBK01*", "2018-04-30", "1y", -0.66, "Annually"),
        ("ecb*", "2026-03-19", "3m", 2.006619, None),
        ("GLC*", "2015-12-31", "25y", 2.8024431388710487, None),
    ],
)
def test_publishers_files(reference, pattern, date, label, quoted, converts):
    files = sorted((reference / "downloads").glob(pattern))
    plain, panel = read_yields(files, quote="zero"), read_yields(files)
    assert plain.to_frame().loc[date, label] == quoted and panel.frequency == "monthly"
    assert (panel.fingerprint() == plain.fingerprint()) == (converts is None)
    assert (converts or "") in " ".join(panel.notes + panel.warnings)


def test_the_bundesbanks_parameters_agree_with_its_published_yields(reference):
    folder, options = reference / "downloads" / "bundesbank", {"maturities": "1y,5y,10y", "start": 1998, "end": 2017}
    published, computed = (read_yields(sorted(folder.glob(name)), **options) for name in ("BBK01*", "BBSIS*"))
    assert np.median(np.abs(published.yields - computed.yields)) < 0.003  # rounding to two decimals gives 0.0025


def test_dates_outside_the_sample_draw_no_warning():
    frame = pd.DataFrame(5.0, pd.date_range("2000-01-31", periods=24, freq="ME"), ["1y", "2y", "5y"])
    frame.iloc[:3, :2], frame.iloc[6, 2] = np.nan, 9.0
    flat, leap = read_yields(frame, quote="par").warnings
    assert "On 3 dates" in flat and "2000-07-31" in leap
    assert not read_yields(frame, quote="par", start=2001).warnings
