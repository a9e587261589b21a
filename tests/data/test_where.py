import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from distmle.data.where import parse_where

TABLE = pd.DataFrame(
    {
        "run": [1, 2, 3, 1, 2, 3],
        "body site": ["gut", "skin", "Gut", "gut", "not collected", "skin"],
        "ph": ["6,8", "5,5", None, "7", "7,5", "6"],
        "week": [4, "Mock", 12, 4, 12, "Mock"],
        "time-point": np.array([0.1, 0.2, 0.1, 2, 2, 3], "float32"),
        "day": ["13/03/2021", "01/04/2021", "02/04/2021", "01/01/2022", "", "14/03/2021"],
        "dose": pd.Categorical.from_codes([0, 1, 2, 0, 1, 2], ["low", "mid", "high"], True),
        "batch": pd.Categorical(list("112233")),
        "ill": [True, False, None, True, False, False],
    }
)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("run in [1, 3] and `body site` != 'skin'", [0, 2, 3]),
        ("run = 1 OR run == 2 AND ph > 7", [0, 3, 4]),
        ("!(run %in% c(1, 2)) & ph <= 6", [5]),
        ("run not in (1, 2,)", [2, 5]),
        ("not ph > 6.5", [1, 5]),
        ("5.5 < ph <= 7", [0, 3, 5]),
        ("ph is missing or `body site` == 'not collected'", [2, 4]),
        ("`body site` != 'not collected'", [0, 1, 2, 3, 5]),
        ("`body site` is not missing", [0, 1, 2, 3, 5]),
        ("week != 'Mock' and week > 4", [2, 4]),
        ("week == 4.0", [0, 3]),
        ("time-point == 0.1", [0, 2]),
        ("time-point >= run", [3, 4, 5]),
        ("day < 2021-04-02", [0, 1, 5]),
        ("day == '2022-01-01'", [3]),
        ("dose >= 'mid'", [1, 2, 4, 5]),
        ("batch in [1, '3'] and batch > 1", [4, 5]),
        ("ill", [0, 3]),
        ("ill == FALSE", [1, 4, 5]),
    ],
)
def test_conditions(text, rows):
    assert np.flatnonzero(parse_where(text).rows(TABLE)).tolist() == rows


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("rnu == 1", "no column 'rnu'; did you mean `run`"),
        ("`body site` != 'skn'", "no level 'skn'; did you mean 'skin'"),
        ("`body site` == gut", "no column 'gut'.*quotes"),
        ("body site == 'gut'", "backticks"),
        (" != 'gut'", "shell"),
        ("'run' == 1", "is a value"),
        ("run == 'one'", "holds numbers"),
        ("day > 5", "holds dates"),
        ("week > 4", "'Mock'"),
        ("`body site` > 'a'", "must hold numbers"),
        ("run", "not true or false"),
        ("run.max() > 1", r"found '\('"),
        ("(" * 5000 + "ill" + ")" * 5000, "deeper than the limit of 20"),
        ("not " * 5000 + "ill", "deeper than the limit of 20"),
        (" or ".join(["ill"] * 201), "more than 200 comparisons"),
        ("run in [" + "1, " * 40_000 + "]", "limit of 100,000 characters"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_where(text).rows(TABLE)


COMPARISONS = st.builds(
    "{} {} {}".format,
    st.sampled_from("ab"),
    st.sampled_from(["<", "<=", "==", "!=", ">", ">="]),
    st.sampled_from(["a", "b", "-1", "0", "1.5"]),
) | st.builds("a {} {}".format, st.sampled_from(["in", "not in"]), st.lists(st.integers(-2, 2)))
CONDITIONS = st.recursive(
    COMPARISONS,
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from(["and", "or"]), inner),
        inner.map("({})".format),
        inner.map("not {}".format),
    ),
    max_leaves=6,
)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(CONDITIONS)
def test_a_condition_means_what_it_does_in_python(text):
    pairs = [{"a": a, "b": b} for a in range(-2, 3) for b in range(-2, 3)]
    expected = [eval(text, {}, pair) for pair in pairs]
    assert parse_where(text).rows(pd.DataFrame(pairs)).tolist() == expected


WORDS = [*TABLE, *"()[],<'`1", "==", "in", "not", "and", "or", "is missing", "1e999", "'gut'", "5%"]


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(st.sampled_from(WORDS) | st.text(max_size=3), max_size=6).map(" ".join))
def test_any_text_gives_rows_or_a_refusal(text):
    try:
        outcome = str(parse_where(text).rows(TABLE).shape)
    except ValueError as error:
        outcome = str(error)
    assert outcome.startswith(("(6,)", "cannot use where="))
