import subprocess
import sys

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from distmle.core.regression.design import build_design, design_from_matrix


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    columns = {
        name: rng.choice(list(levels), 90)
        for name, levels in zip("abc", ("xyz", "pq", "uv"), strict=True)
    }
    return pd.DataFrame({**columns, "x": rng.gamma(3, size=90), "n": rng.integers(0, 3, 90)})


@pytest.mark.parametrize(
    "formula",
    [
        "~ a + x",
        "a * b * x",
        "~ 0 + a + b",
        "~ a:b",
        "~ a:b:c - 1",
        "~ a / x",
        "~ (a + b + c)**2",
        "~ x + a:x + b:c",
        "~ log(x) + scale(n) + center(x) + I(x**2 / 3 - n)",
        "~ poly(x, 3) * b",
        "~ C(n) + C(a, contr.treatment('y'))",
    ],
)
def test_a_design_is_formulaics_and_new_rows_are_encoded_alike(table, formula):
    design = build_design(formula, table)
    theirs = formulaic.model_matrix(formula, table).to_numpy(float)
    assert design.matrix.shape == theirs.shape
    distances = np.abs(design.matrix[:, :, None] - theirs[:, None, :]).max(axis=0)
    assert distances.min(axis=0).max() < 1e-10
    np.testing.assert_allclose(design.encoding.encode(table[:2]), design.matrix[:2], atol=1e-12)


@pytest.mark.parametrize("name", ["body mass", "class", "Age.cat", "16S", "it's", "µ", "a~b", "1"])
def test_any_name_can_be_a_column(table, name):
    design = build_design(f"~ log(`{name}`) + `{name}`", table.rename(columns={"x": name}))
    np.testing.assert_allclose(design.matrix[:, 1:], np.c_[np.log(table.x), table.x])
    assert design.find_term(name) == design.find_term(f"`{name}`") == name


def test_terms_levels_and_names(table):
    design = build_design("~ C(a, base='y') * b + I(x^2 + 1)", table)
    assert design.names[1:4] == ("a[T.x]", "a[T.z]", "b[T.q]")
    assert design.levels("a") == ("y", "x", "z")
    assert design.find_term("b:a") == "a:b"
    assert design.containing("b") == ("a:b",)
    np.testing.assert_allclose(design.matrix[:, 4], table.x**2 + 1)
    with pytest.raises(ValueError, match="no term 'c'"):
        design.find_term("c")


def test_an_interaction_without_main_effects_is_no_factor(table):
    design = build_design("~ a:b", table)
    assert (design.levels("a:b"), design.find_term("b:a")) == (None, "a:b")


def test_missing_values_and_empty_samples_are_left_out_and_counted(table):
    holed = table.assign(a=table.a.where(table.a != "z", " "), x=table.x.where(table.index > 4))
    design = build_design("~ a + x", holed, subject="c", filled=table.n.to_numpy() > 0)
    complete = (table.a != "z") & (table.index > 4)
    assert design.rows.tolist() == list(table.index[complete & (table.n > 0)])
    assert (design.n_missing, design.n_empty) == (
        (~complete).sum(),
        (complete & (table.n == 0)).sum(),
    )
    assert design.levels("a") == ("x", "y")
    assert "5 in 'x'" in design.notes[0]
    assert len(set(zip(design.subjects, table.c[design.rows], strict=True))) == 2
    assert np.isnan(design.encoding.encode(holed)[~complete]).all()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ x + a + I(2 * x + 1)", r"'I\(2 \* x \+ 1\)' makes the design collinear.*by 'x';"),
        ("~ a + b + merged", "'merged' makes the design collinear.*by 'a';"),
        ("~ a * merged", "'merged' makes"),
        ("~ I(x - x + 1)", "the same in every sample"),
        ("~ poly(n, 3)", "collinear"),
        ("~ a + C(x)", "'x' is a factor of 90 levels"),
        ("~ A", "no column 'A'; did you mean `a`"),
        ("~ log(n)", r"log\(n\) is -inf for the sample"),
        ("~ log(a)", "must hold numbers"),
        ("~ typed", "'4o'.*looks like numbers"),
        ("~ C(a, base='w')", "base level 'w'"),
        ("y ~ a", "response"),
        ("~ x^2", r"write I\(x\*\*2\)"),
        ("~ a + (x|b)", "random effects"),
        ("~ a +", "cannot read"),
        *[
            (f, "backticks")
            for f in ("~ a +  + b", "~  + b", "~ log()", "~ a *  - 1", "~ a + (1|)")
        ],
        ("~ (1|a) + (1|b)", "one subject"),
        ("~ x * (1|a)", "random effects"),
        ("~ a-bb", "no column 'bb'"),
        ("~ 0", "no terms"),
        ("~ print(x)", "not allowed"),
        ("~ I(x[0])", "not allowed"),
        ("~ {(lambda: x)()}", "cannot read|not allowed"),
    ],
)
def test_refusals_name_the_cause(table, formula, message):
    table = table.assign(merged=table.a == "x", typed=["4o", *map(str, range(89))])
    with pytest.raises(ValueError, match=message):
        build_design(formula, table)


def test_a_new_level_is_refused(table):
    with pytest.raises(ValueError, match="new level 'w'"):
        build_design("~ a", table).encoding.encode(pd.DataFrame({"a": ["x", "w"]}))


def test_a_matrix_has_a_term_for_each_column():
    matrix = np.array([[1, 2.0], [1, np.nan], [1, 5], [1, 6]])
    design = design_from_matrix(matrix)
    assert (design.names, design.rows.tolist()) == (("Intercept", "x1"), [0, 2, 3])
    with pytest.raises(ValueError, match=r"'x2' makes the design collinear.*'x1'"):
        design_from_matrix(np.c_[matrix, 3 * matrix[:, 1]])


def test_a_subject_is_no_term(table):
    holed = table.assign(**{"the mouse": table.a.where(table.index > 1)})
    design = build_design("~ (1 | `the mouse`) + x - 1", holed)
    assert (design.names, design.subject) == (("x",), "the mouse")
    assert design.subjects.tolist() == ["xyz".index(name) for name in table.a[2:]]
    assert design.notes[0].endswith("(2 in 'the mouse'): '0', '1'.")
    with pytest.raises(ValueError, match="subject='b' names another"):
        build_design("~ x + (1|a)", table, subject="b")
    assert build_design("~ x", table.assign(donor=table.a)).likely_subjects == ("donor",)


def test_a_categorical_of_a_few_numbers_is_a_factor_with_a_note(table):
    table = table.assign(dose=pd.Categorical.from_codes(table.n, ["0,5", "2,5", "10"]))
    assert "write I(dose)" in build_design("~ dose", table).notes[0]
    assert not build_design("~ C(dose)", table).notes
    assert set(build_design("~ I(dose)", table).matrix[:, 1]) == {0.5, 2.5, 10}


def test_a_dash_is_a_minus_unless_it_is_part_of_a_name(table):
    assert build_design("~ x+n-n", table).names == ("Intercept", "x")
    design = build_design("~ x-n-1 + log(C/N)", table.assign(**{"x-n": table.n, "C/N": table.x}))
    np.testing.assert_allclose(design.matrix, np.c_[table.n, np.log(table.x)])


def test_new_samples_are_read_as_the_fit_read_its_own():
    days = ["2021-03-04", "2021-03-14", "2021-03-05", "2021-04-03", "2021-03-04"]
    bmi = ["26,6", "30", "21", "22", "29"]
    table = pd.DataFrame({"day": days, "bmi": bmi, "diet": list("ababa")})
    encoding = build_design("~ day + bmi + C(diet, base='b')", table).encoding
    assert encoding.readings == {
        "day": "a number: days since 2021-03-04",
        "bmi": "a number (decimal commas)",
        "diet": "a factor: 'b' (base), 'a'",
    }
    new = pd.DataFrame({"day": pd.to_datetime(["2021-03-06"]), "bmi": ["20"], "diet": ["A"]})
    assert encoding.encode(new).tolist() == [[1, 2, 20, 1]]
    with pytest.raises(ValueError, match="'day' must hold dates"):
        encoding.encode(new.assign(day=2))


PAST_THE_LIMITS = """
import resource, numpy as np, pandas as pd, formulaic
from distmle.core.regression.design import build_design
rows = np.arange(4000)
names = [f"c{k}" for k in range(600)]
table = pd.DataFrame({name: rows % 3 == 0 for name in names}).assign(
    barcode=rows.astype(str).astype(object) + "-1", pair=pd.Categorical(rows // 2), x=rows
)
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 2**28,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for formula in [
    "barcode", "pair", "*".join(names[:20]), "+".join(names), ":".join(names[:30]),
    f"({'+'.join(names[:30])})**8", "(x + c1)**999999999", "(" * 999 + "x" + ")" * 999,
    "I(" + "+".join("x" * 999) + ")", "I(" + "-" * 2000 + "x)", "poly(x, 999999999)",
    ":".join(f"poly(x + {k}, 10)" for k in range(8)), "x + " * 9999 + "x",
]:
    try:
        build_design(formula, table)
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_past_a_limit_the_refusal_is_quick_and_small():
    command = [sys.executable, "-c", PAST_THE_LIMITS]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    causes = [
        *("'barcode' is a factor of 4,000 levels", "1,000 columns for 4,000 samples"),
        *("500 terms", "500 terms", "limit of 8 columns", "500 terms", "from 1 to 8"),
        *("deeper than the limit of 20", "limit of 100 names", "limit of 100 names"),
        *("from 1 to 10", "limit of 1,000 columns", "limit of 10,000 characters"),
    ]
    assert [cause for cause, line in zip(causes, said, strict=True) if cause not in line] == []


PIECES = [*"abxn+-*:/^(),012|~`'{}.", "**", "C(", "log(", "I(", "poly(", "%in%", "base=", "(1|a)"]


@settings(derandomize=True, max_examples=400, deadline=None)
@given(st.lists(st.sampled_from([*PIECES, " "]) | st.text(max_size=2), max_size=8).map("".join))
def test_any_formula_gives_a_design_or_a_refusal(table, formula):
    try:
        design = build_design(formula, table)
    except ValueError as error:
        assert type(error) is ValueError  # noqa: PT017
    else:
        assert np.linalg.matrix_rank(design.matrix) == len(design.names)
