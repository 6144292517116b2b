import dataclasses
import datetime
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxts
from jaxts import InputError, read_yields
from jaxts.data import read_series, sheets

DATES = pd.date_range("1989-11-30", periods=16, freq="ME")
DATE_SPELLINGS = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%y",
    "%Y%m",
    "%Y%m%d",
    "%b-%y",
    "%d %B %Y",
    "%b %d, %Y",
    "%YM%m",
]
DATE_SPELLINGS += ["%Y-%m-%dT00:00:00Z", "%Y年%m月%d日", "%m/%Y", "serial"]
LABELS = {
    0.25: ["3m", "3 Mo", "3-Month", "0.25y", "SR_3M", "3 Monate", "3ヶ月", "X3m"],
    2.0: ["2y", "2 YR", "24m", "SVENY02", "2 Jahre", "yield_2yr"],
    10.0: ["10Y", "10-year", "10年", "ACMY10", "120 months"],
}


@pytest.fixture
def read(tmp_path):
    def from_text(text, **options):
        (tmp_path / "yields.csv").write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return read_yields(tmp_path / "yields.csv", **options)

    return from_text


@settings(max_examples=250)
@given(st.integers(0, 10**9))
def test_a_random_panel_in_a_random_layout_reads_back(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)

    def pick(choices):
        return choices[rng.integers(len(choices))]

    yields = np.round(rng.uniform(-0.9, 8) + rng.uniform(0, 1.5, (16, 3)), 3)
    yields[rng.integers(1, 15, 4), rng.integers(3, size=4)] = np.nan
    spelling, missing, suffix = pick(DATE_SPELLINGS), pick(["", ".", "ND", "NA", "-", "#N/A"]), pick(["", "%"])
    delimiter, mark = pick([(",", "."), (";", ","), ("\t", "."), ("\t", ","), (",", ",")])
    dates = [
        (day - pd.Timestamp("1899-12-30")).days if spelling == "serial" else day.strftime(spelling) for day in DATES
    ]
    cells = [[missing if np.isnan(y) else f"{y}".replace(".", mark) + suffix for y in row] for row in yields]
    frame = pd.DataFrame(cells, pd.Index(dates, name="Date"), [pick(names) for names in LABELS.values()])
    frame, layout = frame.iloc[:: pick([1, -1]), rng.permutation(3)], pick(["wide", "flags", "long", "transposed"])
    if layout == "flags":
        frame.insert(1, "status", "provisional")
    frame = {"long": frame.rename_axis(columns="maturity").melt(ignore_index=False), "transposed": frame.T}.get(
        layout, frame
    )
    file, above = tmp_path_factory.mktemp("layout") / "yields", pick([[], ["Government bond yields", ""]])
    named = None
    if rng.uniform() < 0.15:
        frame.to_excel(file.with_suffix(".xlsx"), startrow=len(above), startcol=pick([0, 1]))
        file = file.with_suffix(".xlsx")
    else:
        text = "\n".join([*above, frame.to_csv(sep=delimiter), pick(["", "Source: own calculations"])])
        encoding = pick(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252" if text.isascii() else "cp932"])
        file.write_bytes(text.replace("\n", pick(["\n", "\r\n", "\r"])).encode(encoding))
        named = encoding if encoding == "cp932" else None  # which a few letters cannot tell from Western text
    panel = read_yields(file, encoding=named)
    assert (panel.frequency, panel.maturities, list(panel.dates)) == ("monthly", tuple(LABELS), list(DATES))
    np.testing.assert_array_equal(panel.yields, yields)


@given(
    st.binary(max_size=200) | st.text('0123456789-/.,;"\n\t my%Qdate', max_size=200).map(str.encode), st.integers(0, 70)
)
@settings(max_examples=400)
def test_damaged_files_read_or_are_refused_with_a_message(tmp_path_factory, junk, at):
    good, file = (
        b"date,3m,10y\n1990-01-31,5.1,6.2\n1990-02-28,5.2,6.3\n1990-03-31,5.0,6.1\n",
        tmp_path_factory.mktemp("junk") / "f",
    )
    file.write_bytes(good[:at] + junk + good[at + len(junk) % 5 :])
    try:
        assert np.isfinite(read_yields(file).yields).any()
    except InputError as error:
        assert len(str(error)) > 20


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("1990Q1 1990Q2", "1990-03-31"),
        ("Q1-90 Q2-90", "1990-03-31"),
        ("H31.4.26 R1.5.31", "2019-04-26"),
        ("昭和64年1月6日 平成元年2月6日", "1989-01-06"),
        ("Dec-46 Jan-47", "1946-12-31"),
        ("Mär-05 Apr-05", "2005-03-31"),
        ("01.02.1990 01.03.1990", "1990-02-01"),
        (" ".join(f"01/{1 + i % 12:02d}/{1990 + i // 12}" for i in range(1, 20)), "1990-02-01"),
    ],
)
def test_date_spellings(read, cells, expected):
    assert read("date,1y|" + "|".join(f"{cell},5" for cell in cells.split())).dates[0] == pd.Timestamp(expected)


@pytest.mark.parametrize(
    ("text", "message", "option"),
    [
        ("date,1y|01/02/1990,5|01/03/1990,5", "--date-order", {"date_order": "day-first"}),
        ("date,1,2,5,10|1990-01,5,5,5,5", "months or years", {"maturity_unit": "years"}),
        ("date,1y|1990-01,0.05|1990-02,0.05", "--units", {"units": "decimal"}),
        ("date,1y|1990-01,500|1990-02,500", "--units", {"units": "bp"}),
        ("date,1y|1990-01-31,5|1990-02-14,5|1990-02-28,5", "--frequency", {"frequency": "monthly"}),
        ("date,1y forward|1990-01,5", "Forward rates", {"quote": "zero"}),
    ],
)
def test_what_is_unclear_is_asked_and_an_option_settles_it(read, text, message, option):
    with pytest.raises(InputError, match=message):
        read(text)
    panel = read(text, **option)
    assert panel.maturities[0] == 1 and (panel.yields == 5).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,1y,12m|1990-01,5,6", "5 in .*'1y', and 6 in .*'12m'"),
        ("date,1y|1990-01,5|1990-02,5|1990-01,6", "row 2 .* row 4"),
        ("date,1y,2y|1990-01,5.25,5.3|1990-02,5.2,525|1990-03,5.3,5.2", r"row 3 \(1990-02-28\), column '2y': 525"),
        ("date,1y,2y|1990-01,5.25,-999.99|1990-02,5.2,-999.99|1990-03,5.3,-999.99|1990-04,5,5", "column '2y': -999.99"),
        ("date,1y,2y|1990-01,5.25,5.3|1990-02,five,5.2", "row 3 .*column '1y': 'five'"),
        ("date,1y|1990-01,5|1990-02,inf", "'inf' is not a number"),
        ("date,1y|1990-01-31,5|1990-02-30,5", "row 3: '1990-02-30' is not a date"),
        ("date,1y|1990-01-31,5|soon,5|1990-03-31,5", "row 3: 'soon' is not a date"),
        ("date,1y|1990-01-31,5|1990-02-28,5|199O-03-31,5", "row 4"),
        ("date,1y,2y|1990-01,5,6|1990-02,5,1,6", "no heading"),
        ("date,1m,3m|1990-01,5,6|date,1m,2m,3m|1990-02,5,5,6", "new headings"),
        ("1990-01,5,6|1990-02,5,6", "no heading"),
        ("date,short,long|1990-01,5,6", "no yields with a maturity"),
        ("date,1y|1990-12-31,5|1991-12-31,5|1992-12-31,5", "365 days apart"),
        ("date,1y", "no table"),
        ("", "no table"),
        ("<!DOCTYPE html><p>Not found", "web page"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("date,10y,3m,2y|1990-01,3,1,2", [[1, 2, 3]]),
        ("date,1m,2m,3m|1990-01,1,,3|1990-02,1,2,3", [[1, np.nan, 3], [1, 2, 3]]),
        ("date,1y,2y,5y,10y|2020-01,-0.6,-0.63,-0.52,-0.21", [[-0.6, -0.63, -0.52, -0.21]]),
        ("Unit: %|date,1y|2012-01,0.05", [[0.05]]),
        ("date,1y (bp)|2012-01,525", [[5.25]]),
        ("date,1y|1990-01,1|1990-02,2|1990-04,4|1990-05,5", [[1], [2], [np.nan], [4], [5]]),
        ("date,1y|1990-01,1|1990-01,1|1990-02,2", [[1], [2]]),
        ("date,maturity_months,yield|1990-01,3,1|1990-01,120,2", [[1, 2]]),
        ("Maturity in years|date,1,10|1990-01,1,2", [[1, 2]]),
        ("year,month,1y|1990,1,1|1990,2,2", [[1], [2]]),
        ('"1y","2y"|"1990-01-31",1,2', [[1, 2]]),
        (",date,1y|0,1990-01-31,1|1,1990-02-28,2|,Mean,1.5", [[1], [2]]),
        ("date   1y   2y|1990-01-31   1.5   2", [[1.5, 2]]),
    ],
)
def test_small_cases(read, text, expected):
    np.testing.assert_array_equal(read(text).yields, expected)


def test_business_days_give_the_month_ends_alone():
    days = pd.bdate_range("2001-01-01", "2002-03-12")
    daily = pd.DataFrame({"1y": np.linspace(3, 5, len(days))}, days)
    ends = daily.groupby(days.to_period("M")).tail(1)
    panel = read_yields(daily)
    assert panel.fingerprint() == read_yields(ends).fingerprint()
    assert "monthly" in " ".join(panel.notes) and "unfinished" in panel.warnings[0]
    assert not read_yields(daily, end="2002-02").warnings
    assert read_yields(daily, frequency="quarterly", average=True).yields[0, 0] == pytest.approx(
        daily["1y"][:"2001-03"].mean()
    )
    assert len(read_yields(daily, frequency="daily", start=2002, end="2002-01-31").dates) == 23
    assert len(read_yields(daily.drop(days[20:40]), frequency="weekly").dates) == 63
    with pytest.raises(InputError, match="cannot be made weekly"):
        read_yields(ends, frequency="weekly")


def test_frames_of_every_shape_and_clean_csv_read_back(tmp_path):
    panel = dataclasses.replace(jaxts.sample_panel(), yields=jaxts.sample_panel().yields / 3)
    wide = panel.to_frame()
    long = wide.rename_axis(columns="maturity").stack().rename("value")
    (tmp_path / "clean.csv").write_text(panel.to_csv())
    for source in (
        wide,
        wide.T,
        wide.reset_index(),
        wide.to_period("Q"),
        long,
        long.reset_index(),
        tmp_path / "clean.csv",
    ):
        assert read_yields(source).fingerprint() == panel.fingerprint()
    assert read_yields([wide.iloc[:, :2], wide.iloc[:90, 2:], wide.iloc[80:]]).fingerprint() == panel.fingerprint()


def test_a_workbooks_percent_format_is_honoured(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["date", "1y"])
    book.active.append([datetime.datetime(2020, 1, 31), 0.0525])
    book.active["B2"].number_format = "0.00%"
    book.save(tmp_path / "book.xlsx")
    assert read_yields(tmp_path / "book.xlsx").yields[0, 0] == 5.25


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS"])
def test_limits_refuse(read, monkeypatch, limit):
    monkeypatch.setattr(sheets, limit, 2)
    with pytest.raises(InputError, match="the limit"):
        read("date,1y,2y|1990-01,5,5|1990-02,5,5")


def test_a_workbook_that_unpacks_too_large_is_refused_unopened(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_UNPACKED_BYTES", 10_000)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 20_000)
    (tmp_path / "book.xlsx").write_bytes(buffer.getvalue())
    with pytest.raises(InputError, match="when unpacked"):
        read_yields(tmp_path / "book.xlsx")


def test_other_series_keep_their_names_and_ask_about_commas(tmp_path):
    (tmp_path / "series.csv").write_text("Monat;Bestand;Quote\nJan-90;1.250,5;0,05\nFeb-90;980;.\n")
    np.testing.assert_array_equal(
        read_series(tmp_path / "series.csv")[["Bestand", "Quote"]], [[1250.5, 0.05], [980, np.nan]]
    )
    (tmp_path / "series.csv").write_text('date,holdings\n1990-01,"1,250"\n1990-02,980\n')
    with pytest.raises(InputError, match="decimals or thousands"):
        read_series(tmp_path / "series.csv")


def test_a_model_with_a_zero_floor_warns_of_negative_yields():
    panel = dataclasses.replace(jaxts.sample_panel(), yields=jaxts.sample_panel().yields - 1)
    assert "--lower-bound" in jaxts.Quadratic(lower_bound=0).warnings(panel)[0]
    lowered = jaxts.Quadratic(lower_bound=-1)
    table = lowered.bind(panel).table
    assert not lowered.warnings(panel) and table.lower[table.names.index("alpha")] == pytest.approx(-0.0025)


def test_a_row_of_units_does_not_name_a_series(tmp_path):
    (tmp_path / "macro.csv").write_text("date,growth,inflation\n,%,%\n2001-01-31,1,2\n2001-02-28,3,4\n")
    assert read_series(tmp_path / "macro.csv").to_dict("list") == {"growth": [1, 3], "inflation": [2, 4]}


def test_an_empty_series_is_named(tmp_path):
    (tmp_path / "macro.csv").write_text("date,growth,inflation\n2001-01-31,1,\n2001-02-28,3,\n")
    with pytest.warns(UserWarning, match="'inflation' is empty"):
        assert list(read_series(tmp_path / "macro.csv")) == ["growth"]


@pytest.mark.parametrize("name", ["term spread", "average maturity", "series 1"])
def test_a_series_is_not_taken_for_a_long_tables_key(tmp_path, name):
    (tmp_path / "macro.csv").write_text(f"date,{name},growth\n2001-01-31,1,2\n2001-02-28,3,4\n")
    assert read_series(tmp_path / "macro.csv").to_dict("list") == {name: [1, 3], "growth": [2, 4]}
