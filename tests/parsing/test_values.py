import math
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edged.errors import UserError
from edged.parsing.values import read_date, read_number
from tests.support.traces import read

MOMENT = datetime(2024, 1, 31, 21, 5, 9, tzinfo=UTC).timestamp()


def times(folder, *texts, separator="\t", name="time", **options):
    content = "".join(f"{text}{separator}v\n" for text in texts)
    return read(folder, f"{name}{separator}video\n{content}", **options).times.tolist()


@pytest.mark.parametrize(
    "text",
    [
        *("1706735109", "1706735109000", "1706735109000000", "1706735109000000000", "1706735109.0", "1.706735109e9"),
        *("1,706,735,109", "1 706 735 109", "1706735109,0", "20240131210509"),
        *("2024-01-31T21:05:09Z", "2024-01-31 21:05:09", "2024-02-01T02:35:09+05:30", "2024-01-31T22:05:09+0100"),
        *("2024-01-31 21:05:09 UTC", "2024/01/31 21:05:09", "31/01/2024 21:05:09", "1/31/24, 9:05:09\u202fPM"),
        *(
            "31.01.2024 21:05:09",
            "31 Jan 2024 21:05:09",
            "January 31, 2024 at 9:05:09 pm",
            "31/Jan/2024:16:05:09 -0500",
        ),
        *("Wed, 31 Jan 2024 21:05:09 GMT", "Wed, 31 Jan 2024 16:05:09 EST"),
        *("Wed Jan 31 21:05:09 2024", "Jan. 31, 2024, 1:05:09 p.m. PST", "31st January 2024 23:05:09 GMT+02:00"),
        *("31.01.2024, 22:05:09 MEZ", "31 janv. 2024 à 22:05:09 UTC+1", "31 de jan. de 2024, 18:05:09 BRT"),
        *("31 ene 2024 3:05:09 p. m. CST", "1 февр. 2024 \u0433., 00:05:09 MSK", "1 Şub 2024 00:05:09 GMT+03:00"),
        *("2024/02/01 6:05:09 JST", "2024. 2. 1. 오전 6:05:09 KST", "2024年2月1日 CST 上午5:05:09"),
        *("31.1.2024 klo 23.05.09 EET", "1 Feb 2024, 04.05.09 WIB", "04:05:09 1 thg 2, 2024 ICT"),
        *("31. 1. 2024 22:05:09 SEČ", "24. 1. 31. 21:05:09", "31/Jan/2024:21:05:09.000"),
    ],
)
def test_each_spelling_of_a_time_is_the_same_instant(tmp_path, text):
    assert times(tmp_path, text) == [MOMENT]


@pytest.mark.parametrize(
    "text",
    [
        "",
        "soon",
        "nan",
        "inf",
        "1e999",
        "31/31/2024",
        "2024-02-30",
        "1/2/2024 25:00",
        "10:30",
        "1 Foo 2024",
        "1 May June 2024",
    ],
)
def test_what_is_no_time_is_refused_with_its_line(tmp_path, text):
    with pytest.raises(UserError, match=r"line 3: the time .* is not a date or a number"):
        times(tmp_path, "5", text)


def test_dates_that_fit_both_orders_need_the_option(tmp_path):
    with pytest.raises(UserError, match=r"line 3: '01/02/2024' could be day-first or month-first: pass --date-order"):
        times(tmp_path, "01/01/2024", "01/02/2024")
    assert times(tmp_path, "01/02/2024", date_order="day-first") == times(tmp_path, "2024-02-01")
    assert times(tmp_path, "01/02/2024", date_order="month-first") == times(tmp_path, "2024-01-02")


def test_one_late_date_settles_the_order_of_all(tmp_path):
    assert times(tmp_path, *["01/02/2024"] * 2000, "01/13/2024")[0] == times(tmp_path, "2024-01-02")[0]


def test_dates_in_both_orders_are_refused(tmp_path):
    with pytest.raises(UserError, match=r"line 3: '01/14/2024' is not written the way '13/01/2024' is on line 2"):
        times(tmp_path, "13/01/2024", "01/14/2024")


def test_a_mark_that_could_be_decimal_or_thousands_is_not_guessed(tmp_path):
    with pytest.raises(UserError, match="decimal mark or thousands"):
        times(tmp_path, "700", "1.500", separator=";")
    assert times(tmp_path, "700,5", "1.500", separator=";") == [700.5, 1500]
    assert times(tmp_path, "1.500", "700", separator=",") == [1.5, 700]


def test_spreadsheet_dates_need_their_unit_named(tmp_path):
    with pytest.raises(UserError, match="--time-unit spreadsheet"):
        times(tmp_path, "45322.5")
    assert times(tmp_path, "45322.5", time_unit="spreadsheet") == times(tmp_path, "2024-01-31 12:00")
    assert times(tmp_path, "45322.5", time_unit="s") == [45322.5]


def test_small_numbers_are_seconds_unless_the_column_or_the_option_says_otherwise(tmp_path):
    assert times(tmp_path, "0", "90") == [0, 90]
    assert times(tmp_path, "0", "90", time_unit="minutes") == [0, 5400]
    assert times(tmp_path, "0", "90", name="Time (ms)") == [0, 0.09]


@given(st.datetimes(datetime(1971, 1, 1), datetime(2068, 1, 1)))
def test_a_date_that_strftime_wrote_reads_back(moment):
    expected = moment.replace(tzinfo=UTC, microsecond=0).timestamp()
    assert read_date(moment.strftime("%d/%m/%Y %H:%M:%S"))[0] == expected
    assert read_date(moment.strftime("%m/%d/%y %I:%M:%S %p"))[1] == expected
    assert read_date(moment.strftime("%d-%b-%Y %H:%M:%S")) == (expected, expected)


@given(st.text("0123456789-/.,:+ eTZjanpm٣²", max_size=30))
def test_no_value_reads_as_infinite(text):
    assert not any(map(math.isinf, (*read_date(text), *read_number(text))))
