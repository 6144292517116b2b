"""Files of the kinds that publishers and people make, and the options that say what they are."""

import gzip
import io
import lzma
import re
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

import jaxts
from jaxts import InputError, read_yields
from jaxts.cli import main
from jaxts.data import read_series, sheets

DATES = pd.date_range("2010-01-31", periods=8, freq="ME", name="date")
CURVE = pd.DataFrame(np.add.outer(0.03 * np.arange(8), [2.1, 2.4, 2.9, 3.3]).round(3), DATES, ["3m", "1y", "5y", "10y"])


@pytest.fixture
def file(tmp_path):
    def written(content, name="yields.csv"):
        content = content.to_csv() if isinstance(content, pd.DataFrame) else content
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.replace("|", "\n").encode())
        return tmp_path / name

    return written


def assert_curve(panel, expected=CURVE):
    pd.testing.assert_frame_equal(panel.to_frame(), expected, check_freq=False, check_index_type=False)


ZERO, DAILY = {"quote": "zero"}, {"frequency": "daily"}
REFERENCE = [
    ("hundredths.csv", {}, "2011-08-31", "10y", 3.587),
    ("dotted-code.csv", ZERO, "2014-01-31", "3y", 1.791),
    ("range-heading.csv", {}, "2014-01-31", "2y", 2.59),
    ("fractions.csv", {}, "2005-01-28", "6m", 2.75),
    ("unit-first.csv", {}, "2005-01-28", "3m", 2.55),
    ("series-id-only.csv", DAILY | ZERO, "2018-02-05", "5y", 3.07),
    ("paired-dates.csv", DAILY, "2019-03-07", "5y", 3.16),
    ("months-zh.csv", ZERO, "2016-01-29", "6m", 2.176),
    ("semi-annual.csv", {}, "2006-01-31", "10y", 6.2774),
    ("annual-coupon.csv", {}, "2006-01-31", "5y", 5.5),
    ("zero-title.csv", {}, "2006-01-31", "10y", 5.377),
    ("flag-columns.csv", DAILY, "2012-06-04", "5y", 3.0238),
    ("series-id.csv", DAILY | ZERO, "2018-02-05", "5y", 3.07),
    ("notes-sheet.xlsx", ZERO, "2009-01-30", "5y", 3.07),
    ("ticker-row.csv", ZERO, "2001-02-28", "10y", 3.407),
    ("choose-curve.csv", {"where": "CURRENCY=BBB"}, "2009-01-30", "5y", 4.07),
    ("unwanted-fault.csv", {"maturities": "1y,5y"}, "2009-03-31", "1y", 2.392),
    ("days.csv", {}, "2009-01-30", "2y", 2.59),
    ("bill-pairs.csv", {}, "2006-01-31", "3m", 4.1682),
    ("other-codes.csv", ZERO, "2020-01-31", "10y", 1.577),
    ("korean.csv", ZERO, "2016-03-31", "3y", 2.851),
    ("archive.zip", DAILY | ZERO, "2022-03-01", "10y", 3.377),
    ("weekly-holiday.csv", {}, "2015-03-30", "5y", 3.19),
    ("treasury-real.csv", {}, "2006-01-31", "10y", 200 * np.log(1 + 2.387 / 200)),
]


@pytest.mark.parametrize(("name", "options", "date", "label", "value"), REFERENCE, ids=[row[0] for row in REFERENCE])
def test_the_reference_files_read(reference, name, options, date, label, value):
    frame = read_yields(reference / "awkward" / name, **options).to_frame()
    assert frame.loc[date, label] == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("unit-run.csv", {"units": "decimal"}, "'3m'.*239%"),
        ("forward-zh.csv", {}, "Forward rates"),
        ("survey.xlsx", {}, "Survey of Professional Forecasters"),
        ("choose-curve.csv", {}, "'CURRENCY'.*AAA, BBB.*--where"),
        ("unwanted-fault.csv", {}, "-31.5.*--maturities"),
    ],
)
def test_the_reference_files_that_must_be_refused(reference, name, options, message):
    with pytest.raises(InputError, match=message):
        read_yields(reference / "awkward" / name, **options)


def test_the_reference_series(reference):
    def series(name):
        return read_series(reference / "awkward" / name)

    assert series("series-thousands.csv").loc["1997-03-31", "holdings"] == 1049
    assert series("series-looks-like-dates.csv")["debt"].iloc[0] == 201003
    assert series("transform-row.csv").loc["1995-02-01", "OUTPUT"] == 52


def test_a_guess_that_makes_no_smooth_curve_is_refused_and_a_heading_settles_it(file):
    coded = CURVE.set_axis(["AB25YR", "AB1YR", "AB5YR", "AB10YR"], axis=1)
    with pytest.raises(InputError, match=r"no smooth curve.*--heading"):
        read_yields(file(coded))
    assert_curve(read_yields(coded, heading={"ab25yr": "3m"}))
    assert "no smooth curve" in read_yields(CURVE.assign(**{"5y": CURVE["5y"] - 2})).warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame.assign(**dict.fromkeys("abcde", 1.0)), "most of its series.*--heading"),
        (lambda frame: frame.assign(**{"1y": frame["1y"] / np.where(np.arange(8) > 3, 100, 1)}), "factor of 100"),
        (lambda frame: frame.assign(**{"3m": frame["3m"] / 100}), "other units"),
        (lambda frame: frame.iloc[[0, 1, 2, 2, 2, 2, 6, 7]].set_axis(DATES), "same on 4 dates"),
        (lambda frame: frame.set_axis(["3 Mo", "1 Yr", "5 Yr", "10 Yr"], axis=1), "par yields"),
        (lambda frame: frame.add_prefix("YTM "), "'ytm'.*--quote"),
        (lambda frame: frame.assign(**{"real 7y": 0.5}), "real yields among nominal"),
    ],
)
def test_what_is_doubtful_is_warned_of(change, message):
    assert not read_yields(CURVE).warnings
    assert re.search(message, " ".join(read_yields(change(CURVE)).warnings))


def test_zeros_that_stand_for_no_quote_are_missing_and_true_ones_stay():
    holed = CURVE.copy()
    holed.iloc[3], holed.iloc[:2, 3] = 0, 0
    assert_curve(panel := read_yields(holed), holed.replace(0, np.nan))
    assert "6 cells are exactly zero" in panel.warnings[0]
    low = CURVE.assign(**{"3m": [0.3, 0.1, 0, 0, 0, 0.02, 0, 0.1]})
    assert_curve(read_yields(low), low)


def test_one_decimal_mark_holds_for_a_file(file):
    assert read_yields(file('date,1y (bp)|2001-01,"1,049"|2001-02,990.5')).yields[0, 0] == 10.49
    assert read_series(file("date;a;b|2001-01;1.049;0,5|2001-02;980;1,250")).to_numpy().tolist() == [
        [1049, 0.5],
        [980, 1.25],
    ]
    assert "decimal mark" in read_yields(file("date;1y|2001-01;5.2|2001-02;5,3|2001-03;5.4")).warnings[0]


def test_two_curves_never_become_one(file):
    both = pd.concat([CURVE.iloc[:, :2].add_prefix("US_"), CURVE.iloc[:, 2:].add_prefix("DE_")], axis=1)
    with pytest.raises(InputError, match=r"more than one currency.*--columns"):
        read_yields(both)
    assert_curve(read_yields(both, columns="us_*"), CURVE.iloc[:, :2])
    with pytest.raises(InputError, match="real yields and"):
        read_yields([file("date,DGS1|2001-01,5"), file("date,DFII5|2001-01,2", "real.csv")])
    stacked = pd.concat([CURVE.assign(country="A"), (CURVE + 1).assign(country="B")])
    with pytest.raises(InputError, match="--where 'country=A'"):
        read_yields(stacked)
    assert_curve(read_yields(stacked, where={"country": "a"}))
    assert_curve(read_yields(file(stacked.set_index("country", append=True).unstack().T), where="country=A"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "region=A"}, "--where region matches nothing.*'3m'"),
        ({"where": "3m=7"}, "--where 3m=7 matches nothing"),
        ({"where": "region"}, "a heading and a value"),
        ({"columns": ["3m", "UK*"]}, r"UK\* matches nothing"),
        ({"sheet": "Data"}, "no sheets"),
        ({"heading": "3m=soon"}, "length of time"),
        ({"heading": "7y=7y"}, "matches nothing"),
    ],
)
def test_a_choice_that_matches_nothing_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        read_yields(CURVE, **options)


def test_a_fault_outside_the_sample_does_not_block_the_file(file):
    text = CURVE.to_csv().replace("2.13,", "oops,").replace("2.43,", "2430,") + "2010-02-28,1,1,1,1\n"
    with pytest.raises(InputError, match="oops"):
        read_yields(file(text))
    assert_curve(read_yields(file(text), start="2010-03"), CURVE[2:])


def test_each_column_has_its_own_dates(file):
    text = "GT2 Govt,,,GT10 Govt,|Date,PX_LAST,,Date,PX_LAST|2020-01-31,1,,2019-12-31,2|"
    text += "2020-02-28,1.1,,2020-02-28,2.2|,,,2020-03-31,2.3"
    expected = [[np.nan, 2], [1, np.nan], [1.1, 2.2], [np.nan, 2.3]]
    np.testing.assert_array_equal(read_yields(file(text), quote="zero").yields, expected)


@pytest.mark.parametrize(
    ("head", "expected"),
    [
        ("Compounded semi-annually|date,zero 2y", 200 * np.log(1.03)),
        ("date,2y (half-yearly compounding)", 200 * np.log(1.03)),
        ("Annual compounding|date,2y", 100 * np.log(1.06)),
        ("Par yields with semi-annual coupons|date,2y", 200 * np.log(1.03)),
        ("Yields of bonds with annual coupon payments|date,2y", 100 * np.log(1.06)),
        ("Taux, % par an|date,2y", 6),
        ("日期,国债即期收益率:2年", 100 * np.log(1.06)),
    ],
)
def test_conventions(file, head, expected):
    assert read_yields(file(f"{head}|2001-01-31,6")).yields[0, 0] == pytest.approx(expected)


def test_yearly_coupons_are_bootstrapped():
    years = np.arange(1, 11)
    zeros = 6 - 4 * np.exp(-years / 4)
    prices = np.exp(-zeros * years / 100)
    par = pd.DataFrame([100 * (1 - prices) / prices.cumsum()], DATES[:1], [f"{n}y" for n in years])
    np.testing.assert_allclose(read_yields(par, quote="par-annual").yields[0], zeros)


SVENSSON = "date,BETA0,BETA1,BETA2,BETA3,TAU1,TAU2{}|2001-01-31,{},0,0.2,2{}"


def test_a_svensson_curve_is_not_stretched_in_silence(file):
    published = file(SVENSSON.format(",TIPSY05,TIPSY10,TIPSY20", "3,-1,0", ",2.96,2.98,NA"))
    panel = read_yields(published, maturities="3m,7y,20y")
    assert (
        panel.labels == ["3m", "7y"] and "3m lies under" in panel.warnings[0] and "20y lies beyond" in panel.warnings[1]
    )
    assert "3m" in read_yields(file(SVENSSON.format("", "3,-25,0", ""))).warnings[0]
    assert not read_yields(file(SVENSSON.format("", "3,-1,0", ""))).warnings


def test_every_file_is_used_or_refused(file):
    curve, later = file(SVENSSON.format("", "3,0,0", ""), "curve.csv"), file("date,1y,5y|2001-02-28,3.1,3.2")
    assert read_yields([curve, later]).yields.tolist() == [[3, 3], [3.1, 3.2]]
    with pytest.raises(InputError, match=r"macro\.csv has no yields"):
        read_yields([later, file("date,growth|2001-02-28,1", "macro.csv")])
    assert "has nothing at the dates" in read_yields([curve, later], end="2001-01").warnings[0]


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def written_by(method, frame=CURVE, **options):
    getattr(frame, method)(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def old_workbook():
    book, buffer = xlwt.Workbook(), io.BytesIO()
    page, day = book.add_sheet("Data"), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for row, cells in enumerate([["date", *CURVE], *CURVE.itertuples()]):
        for column, cell in enumerate(cells):
            page.write(row, column, cell, *[day] * (column == 0))
    book.save(buffer)
    return buffer.getvalue()


def malformed_time():
    with zipfile.ZipFile(io.BytesIO(written_by("to_excel"))) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    parts["docProps/core.xml"] = re.sub(rb"T\d\d:", b"T 8:", parts["docProps/core.xml"])
    with pytest.raises(TypeError):
        openpyxl.load_workbook(io.BytesIO(zipped(**parts)))
    return zipped(**parts)


TEXT = CURVE.to_csv()
CONTAINERS = {
    "gz": lambda: gzip.compress(TEXT.encode()),
    "xz": lambda: lzma.compress(TEXT.encode()),
    "zip": lambda: zipped(**{"README.txt": "About.", "a.csv": TEXT, "logo.png": b"\0", "__MACOSX/._a.csv": b"\0"}),
    "workbook in a zip": lambda: zipped(**{"book.xlsx": written_by("to_excel")}),
    "xls": old_workbook,
    "parquet": lambda: written_by("to_parquet"),
    "stata": lambda: written_by("to_stata", CURVE.add_prefix("y_").astype("float32"), convert_dates={"date": "td"}),
    "stata 118": lambda: written_by("to_stata", CURVE.add_prefix("y_"), version=118),
    "malformed time": malformed_time,
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_containers(file, kind):
    content = CONTAINERS[kind]()
    assert_curve(read_yields(file(content, "download")))
    if not content.startswith(b"date"):
        with pytest.raises(InputError):
            read_yields(file(content[: len(content) // 2], "cut"))


@pytest.mark.parametrize(
    ("encoding", "headings"),
    [
        ("gbk", ["3个月", "1年", "5年", "10年"]),
        ("big5", ["3個月", "1年", "5年", "10年"]),
        ("cp949", ["3개월", "1년", "5년", "10년"]),
        ("cp1252", ["3 meses", "1 año", "5 años", "10 años"]),
    ],
)
def test_a_rare_encoding_reads_when_it_is_named_and_is_never_misread(file, encoding, headings):
    path = file(CURVE.set_axis(headings, axis=1).to_csv().encode(encoding))
    assert_curve(read_yields(path, encoding=encoding))
    try:
        assert_curve(read_yields(path))
    except InputError as error:
        assert "--encoding" in str(error)
    with pytest.raises(InputError, match="Unknown encoding"):
        read_yields(path, encoding="chinese-ish")


@pytest.mark.parametrize("pack", [gzip.compress, lzma.compress, lambda content: zipped(a=content)])
def test_packing_does_not_lift_the_limits(file, monkeypatch, pack):
    monkeypatch.setattr(sheets, "MAX_FILE_BYTES", 5000)
    with pytest.raises(InputError, match="when unpacked"):
        read_yields(file(pack(b"0" * 100_000)))
    with pytest.raises(InputError, match="levels of packing"):
        read_yields(file(pack(pack(pack(pack(TEXT.encode()))))))


def test_a_missing_library_is_named_with_its_extra(file, monkeypatch):
    content = written_by("to_parquet")
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match=r"pyarrow.*jaxts\[files\]"):
        read_yields(file(content))


def test_sheets_are_chosen_and_notes_passed_over(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name, frame in {"AAA": CURVE, "All bonds": CURVE + 0.2, "Notes": CURVE * 0 + 99}.items():
            frame.to_excel(book, sheet_name=name)
    with pytest.raises(InputError, match="--sheet"):
        read_yields(tmp_path / "book.xlsx")
    assert_curve(read_yields(tmp_path / "book.xlsx", sheet="aaa"))
    assert list(read_series(tmp_path / "book.xlsx", sheet="Notes", columns="1y", heading="1y=flag")) == ["flag"]


def test_the_command_explains_each_column_and_draws_the_panel(file, tmp_path, capsys):
    yields = file(CURVE.assign(**{"1-3 year": 2.5, "R7": CURVE["5y"] + 0.2}))
    with pytest.raises(SystemExit) as stop:
        main(["data", str(yields), "--explain", "--heading", "R7=7y", "--plot", str(tmp_path / "yields.png")])
    said = capsys.readouterr().out
    assert not stop.value.code and re.search(r"R7 +7y yield", said) and re.search(r"1-3 year +left out: a range", said)
    assert (tmp_path / "yields.png").read_bytes().startswith(b"\x89PNG")


def test_text_dates_in_an_index_get_the_rules_of_files():
    firsts = [f"01/{month:02d}/2010" for month in range(1, 13)] + ["01/01/2011"]
    series = pd.Series(-0.1 * np.arange(13), firsts)
    assert jaxts.Shadow(lower_bound=series).lower_bound[1] == ("2010-02-01", -0.1)
    assert list(jaxts.Extraction(macro=series.to_frame("growth")).macro["growth"])[1] == "2010-02-01"
    assert jaxts.Panel(firsts, [1], series.to_frame(), "monthly").iso_dates[1] == "2010-02-01"
    with pytest.raises(InputError, match="day or the month first"):
        jaxts.Shadow(lower_bound=series[:3])


def test_a_panel_checks_its_dates_against_its_frequency():
    for frequency in ("daily", "weekly", "quarterly"):
        with pytest.raises(InputError, match=f"frequency is {frequency}, and its dates are monthly"):
            jaxts.Panel(DATES, [0.25, 1, 5, 10], CURVE, frequency)
    gappy = CURVE.drop(DATES[4])
    assert (
        "2010-06-30 is not the period after" in jaxts.Panel(gappy.index, [0.25, 1, 5, 10], gappy, "monthly").warnings[0]
    )


def test_a_few_cyrillic_letters_in_utf_8_are_not_taken_for_western_text(file):
    path = file("date,1 год,5 лет\n2008-11-25,1,2\n".encode())
    assert list(jaxts.data.read_series(path)) == ["1 год", "5 лет"]
