"""A study is read as its authors saved it, and gives what pandas makes of the same tables."""

import json
import re
from pathlib import Path

import anndata
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse

import distmle
from distmle.cli import main
from distmle.data import selecting

STUDIES = Path(__file__).parents[1] / "fixtures" / "studies"


@pytest.mark.parametrize("name", sorted(path.name for path in STUDIES.iterdir()))
def test_the_saved_studies(name, monkeypatch, capsys):
    monkeypatch.chdir(STUDIES / name)
    expected = json.loads(Path("expected.json").read_text())
    status = main([*expected["command"], "--permutations", "0", "--json"])
    printed, said = capsys.readouterr()
    if status or "refusal_should_name" in expected:
        cause = expected.get("refusal_should_name", expected.get("or_refusal_naming"))
        assert status
        assert re.search(cause or "no refusal is right", said), said
        return
    found = json.loads(printed)
    assert (found["n_used"], len(found["columns"])) == (expected["n_used"], expected["n_columns"])
    assert found["log_likelihood"] == pytest.approx(expected["log_likelihood"], abs=1e-3)
    assert expected.get("should_name", "") in printed + said


RNG = np.random.default_rng(1)
IDS = [f"c{n}" for n in range(40)]
COUNTS = pd.DataFrame(RNG.poisson(4, (40, 5)), IDS, [f"g{n}" for n in range(5)])
CELLS = pd.DataFrame({"donor": RNG.choice([*"abc"], 40), "type": RNG.choice([*"BT"], 40)}, IDS)
CELLS = CELLS.assign(age=CELLS.donor.map({"a": 30, "b": 40, "c": 50}), size=RNG.random(40))
BOTH = pd.concat([CELLS, COUNTS], axis=1).rename_axis("id")


def annotated(matrix=COUNTS.to_numpy()):  # noqa: B008
    return anndata.AnnData(matrix, CELLS.copy(), pd.DataFrame(index=COUNTS.columns))


def saved(folder, name):
    COUNTS.rename_axis("id").to_csv(folder / "counts.csv")
    COUNTS.T.to_csv(folder / "turned.csv")
    BOTH.to_csv(folder / "both.csv")
    CELLS[::-1].rename_axis("id").to_csv(folder / "cells.csv")
    annotated(scipy.sparse.csr_matrix(COUNTS)).write_h5ad(folder / "cells.h5ad")
    return folder / name


def workbook(path):
    with pd.ExcelWriter(path) as book:
        CELLS.to_excel(book, sheet_name="samples", index_label="id")
        COUNTS.to_excel(book, sheet_name="counts", index_label="id")
    return path


LONG = BOTH.reset_index().melt(["id", *CELLS], var_name="gene", value_name="n")
FORMS = {
    "two files": lambda at: (saved(at, "counts.csv"), {"metadata": at / "cells.csv"}),
    "turned": lambda at: (saved(at, "turned.csv"), {"metadata": at / "cells.csv"}),
    "in blocks": lambda at: (
        saved(at, "counts.csv"),
        {"metadata": CELLS[::-1], "lazy": True, "block_size": 200},
    ),
    "one file": lambda at: (saved(at, "both.csv"), {"metadata": list(CELLS)}),
    "workbook": lambda at: (workbook(at / "a.xlsx"), {"metadata": at / "a.xlsx"}),
    "h5ad": lambda at: (saved(at, "cells.h5ad"), {"lazy": True, "block_size": 600}),
    "anndata": lambda at: (annotated(), {}),
    "lazy anndata": lambda at: (annotated(da.from_array(COUNTS.to_numpy(), (9, -1))), {}),
    "pandas": lambda at: (BOTH, {"metadata": ["age"]}),
    "pandas, turned": lambda at: (COUNTS.T, {"metadata": CELLS}),
    "polars": lambda at: (pl.from_pandas(BOTH.reset_index()), {"metadata": ["age"]}),
    "arrow": lambda at: (pa.Table.from_pandas(BOTH), {"metadata": ["age"]}),
    "dask": lambda at: (dd.from_pandas(BOTH, 3, sort=False), {"metadata": ["age", "size"]}),
    "long": lambda at: (LONG, {"long": ("id", "gene", "n")}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_subset_and_sums(form, tmp_path):
    data, options = FORMS[form](tmp_path)
    options |= {"where": "donor != 'b' or type == 'T'", "min_depth": 16}
    met = (CELLS.donor != "b") | (CELLS.type == "T")
    kept = BOTH[met & (COUNTS.sum(axis=1) >= 16)]

    study = distmle.read(data, label_column="type", **options)
    pd.testing.assert_frame_equal(study.to_frame(), kept[COUNTS.columns], check_names=False)
    assert study.metadata.index.tolist() == study.sample_ids.tolist() == kept.index.tolist()
    assert study.metadata["size"].tolist() == pytest.approx(kept["size"].tolist())
    assert np.asarray(study.y).tolist() == kept.type.tolist()
    first, second = (note for note in study.notes if getattr(note, "kind", "") == "left_out")
    assert (first.fields["n"], second.fields["n"]) == ((~met).sum(), met.sum() - len(kept))
    assert repr(CELLS.index[~met][0]) in first
    assert "min_depth=16" in second

    summed, groups = (
        distmle.read(data, sum_by=["donor", "type"], **options),
        kept.groupby([*CELLS][:2]),
    )
    np.testing.assert_array_equal(summed.to_frame(), groups[COUNTS.columns].sum())
    assert summed.metadata["n_cells"].tolist() == groups.size().tolist()
    assert summed.metadata["age"].tolist() == groups.age.first().tolist()
    assert set(summed.metadata) == {"donor", "type", "age", "n_cells"}


def test_a_column_that_a_formula_names_is_no_feature():
    expected = distmle.regress(COUNTS, "~ age + type", CELLS, permutations=0).log_likelihood
    study = distmle.read(COUNTS.assign(age=CELLS.age), metadata=CELLS[["type"]])
    with pytest.warns(UserWarning, match="'age': used as metadata"):
        found = distmle.regress(study, "~ age + type", permutations=0)
    direct = distmle.regress(BOTH.drop(columns=["donor", "size"]), "~ age + type", permutations=0)
    assert [found.log_likelihood, direct.log_likelihood] == pytest.approx([expected] * 2)


@pytest.mark.parametrize("matrix", [COUNTS.to_numpy(), da.from_array(COUNTS.to_numpy(), (9, -1))])
def test_a_taxonomy_applies_in_memory(matrix):
    genera = pd.Series([f"k__Bacteria;g__{name}" for name in "ABABA"], COUNTS.columns)
    study = distmle.read(annotated(matrix), taxonomy=genera, rank="genus")
    np.testing.assert_array_equal(study.to_frame(), COUNTS.T.groupby([*"ABABA"]).sum().T)
    clf = distmle.CountClassifier().fit(study, "type")
    query = distmle.read(annotated(), taxonomy=genera)
    np.testing.assert_allclose(clf.predict_proba(query), clf.predict_proba(study))


POSTS = pd.DataFrame({"id": [*"abcd"], "label": [*"xxyy"], "year": [1, 2, 1, 2]})
POSTS["text"] = ["oil is up", "oil is down today", "wheat is up", "wheat grows"]


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (BOTH.reset_index(), {"metadata": ["age"]}),
        (COUNTS.T.rename_axis("gene").reset_index(), {}),
        (COUNTS.rename_axis("id").reset_index().assign(label=CELLS.type.to_numpy()), {}),
        (POSTS, {}),
        (POSTS, {"where": "year == 1"}),
    ],
)
def test_a_frame_is_read_as_its_file_is(table, options, tmp_path):
    table.to_csv(tmp_path / "table.csv", index=False)
    expected = distmle.read(tmp_path / "table.csv", **options)
    lazy = [] if "gene" in table else [dd.from_pandas(table, 2)]
    for frame in (table, pl.from_pandas(table), *lazy):
        found = distmle.read(frame, lazy=False, **options)
        pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())
        np.testing.assert_array_equal(found.y, expected.y)


def test_edits_of_the_metadata_are_followed():
    study = distmle.read(annotated())
    study.metadata["type"] = CELLS.donor
    assert distmle.summarize(study, "type").classes == ("a", "b", "c")


def test_reading_leaves_the_matrix_as_it_is():
    matrix = scipy.sparse.csr_matrix(([1.0, 2.0, 3.0], [2, 0, 1], [0, 2, 3]))
    assert distmle.read(anndata.AnnData(matrix)).X.toarray().tolist() == [[2, 0, 1], [0, 3, 0]]
    assert matrix.indices.tolist() == [2, 0, 1]


def test_pooled_kinds_of_feature_draw_a_warning():
    cells = annotated()
    cells.var["feature_types"] = ["Gene Expression"] * 4 + ["Antibody Capture"]
    for use in (distmle.read, distmle.fit):
        with pytest.warns(UserWarning, match="Antibody Capture"):
            use(cells)


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (annotated(), {"where": "age > 99"}, "no sample is left.*age > 99"),
        (annotated(), {"min_depth": 999}, "no sample is left.*min_depth=999"),
        (annotated(), {"sum_by": "donr"}, "no column 'donr'; did you mean `donor`"),
        (annotated(), {"sum_by": ["donor", "size"]}, "limit is 10: the column 'size' has 40"),
        (annotated(), {"sum_by": "donor", "label_column": "type"}, "'type' var"),
        (annotated(), {"long": ("a", "b")}, "long does not apply"),
        (COUNTS, {"where": "age > 3"}, "no metadata"),
        (BOTH, {"metadata": ["agee"]}, "no column 'agee'"),
        (LONG[["id", "gene", "n"]], {}, "long="),
        (COUNTS, {"long": "id"}, "long must be"),
    ],
)
def test_what_cannot_be_done_is_named(data, options, cause, monkeypatch):
    monkeypatch.setattr(selecting, "MOST_SUMS", 10)
    with pytest.raises(ValueError, match=cause):
        distmle.read(data, **options)


def test_metadata_may_name_columns_as_a_flag_does(tmp_path):
    (path := tmp_path / "t.csv").write_text("id,run,cage,oak,ash\na,1,2,3,4\nb,1,3,5,0\n")
    study = distmle.read(path, metadata="run,cage")
    assert (study.feature_names.tolist(), study.metadata.cage.tolist()) == (["oak", "ash"], [2, 3])
    with pytest.raises(ValueError, match="no file, and the data have no column 'cgae'"):
        distmle.read(path, metadata="cgae")


def test_words_are_not_silently_left_unsummed(tmp_path):
    (path := tmp_path / "t.csv").write_text("id,text\na,red fox\nb,blue jay\n")
    with pytest.raises(ValueError, match="not apply"):
        distmle.read(path, taxonomy={"red": "colour", "blue": "colour"}, rank="kind")
