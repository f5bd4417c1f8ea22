"""The kinds of marks, and their names."""

import numpy as np
import pandas as pd
import pytest

from mpxr import InputError, InputWarning, as_events
from mpxr.events import categories, category_code, category_codes, mark_kind, mark_names

pytestmark = pytest.mark.filterwarnings("error::mpxr.InputWarning")


def marked(values, kind=None, name="m"):
    return as_events({"t": np.zeros(len(values)), name: values}, time="t", period=(0, 1), marks={name: kind})


@pytest.mark.parametrize(
    ("values", "declared", "kind"),
    [
        ([0, 2], None, "count"),
        (pd.array([1, None], "Int64"), None, "count"),
        (np.array([1, None], object), None, "count"),
        ([-1, 2], None, "continuous"),
        ([1.0, 2.0], None, "continuous"),
        ([1, np.nan], None, "continuous"),
        (np.ma.array([1.0, 9.0], mask=[0, 1]), None, "continuous"),
        ([1, np.nan], "count", "count"),
        ([1, 2], "continuous", "continuous"),
    ],
)
def test_numeric_kinds(values, declared, kind):
    events = marked(values, declared)
    assert mark_kind(events, "m") == kind
    np.testing.assert_array_equal(events.m, pd.Series(values).astype("Float64").to_numpy(float, na_value=np.nan))


@pytest.mark.parametrize(
    ("values", "declared", "expected", "codes"),
    [
        (["b", None, "a", "", " "], None, ["a", "b"], [1, -1, 0, -1, -1]),
        ([True, True], None, ["False", "True"], [1, 1]),
        (pd.array([True, None], "boolean"), None, ["False", "True"], [1, -1]),
        ([10.0, 2.0, np.nan], "categorical", ["2", "10"], [1, 0, -1]),
        (pd.Categorical([3, 1], [3, 2, 1]), None, ["3", "2", "1"], [0, 2]),
        (np.array([b"oak", b"ash"]), None, ["ash", "oak"], [1, 0]),
    ],
)
def test_categories(values, declared, expected, codes):
    events = marked(values, declared)
    assert events.m.dtype.kind == "U" and categories(events, "m") == expected
    assert category_codes(events, "m").tolist() == codes and category_code(events, "m", values[0]) == codes[0]


def test_marks_may_be_any_iterable_of_names():
    for marks in ("dbh", iter(["dbh"]), pd.Index(["dbh"])):
        assert mark_names(as_events({"time": [0], "dbh": [1]}, period=(0, 1), marks=marks)) == ["dbh"]


def test_names_are_the_users_unless_a_coordinate_has_them():
    assert mark_names(marked([1.0], name="a/b")) == ["a/b"]
    for name in ("x", "time", "event", "domain"):
        with pytest.warns(InputWarning, match=f"{name}_mark"):
            assert mark_names(marked([1.0], name=name)) == [f"{name}_mark"]


@pytest.mark.parametrize("values", [["2000-01-01", None], pd.to_datetime(["2000-01-01", None])])
def test_dates_become_decimal_years(values):
    with pytest.warns(InputWarning, match="time='m'"):
        np.testing.assert_allclose(marked(values).m, [2000, np.nan], atol=0.003)


@pytest.mark.parametrize(
    ("values", "declared", "message"),
    [
        ([f"tree{i}" for i in range(100)], None, "ID column"),
        (list(range(100)), "categorical", "ID column"),
        ([f"s{i // 2}" for i in range(30_000)], None, "limit"),
        ([*map(str, range(25)), "n/a"] * 2, None, "looks like numbers.*n/a"),
        ([1.5], "count", "fractional"),
        (["a"], "continuous", "not numbers"),
        ([np.inf], None, "infinite"),
        ([np.nan], None, "blank"),
        ([1], "ordinal", "not a kind"),
        ([[1], [2]], None, "one value"),
    ],
)
def test_bad_marks_are_named(values, declared, message):
    with pytest.raises(InputError, match=message):
        marked(values, declared)


def test_a_code_for_no_value_is_named_in_a_table_too():
    table = {"x": [1.0, 2, 4, 7], "y": [5.0, 1, 3, 2], "mag": [2, -9, 0, -9]}
    with pytest.warns(InputWarning, match=r"'mag' holds -9 in 2 row.*NaN"):
        events = as_events(table, marks=["mag"], window=(0, 0, 9, 9))
    assert as_events(events).mag.values.tolist() == table["mag"]
