import formulaic
import numpy as np
import pandas as pd
import pytest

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
    design = build_design("~ a + x", holed, also=["c"], filled=table.n.to_numpy() > 0)
    complete = (table.a != "z") & (table.index > 4)
    assert design.rows.tolist() == list(table.index[complete & (table.n > 0)])
    assert (design.n_missing, design.n_empty) == (
        (~complete).sum(),
        (complete & (table.n == 0)).sum(),
    )
    assert design.levels("a") == ("x", "y")
    assert "5 in 'x'" in design.notes[0]
    assert len(set(zip(design.extras["c"], table.c[design.rows], strict=True))) == 2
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
