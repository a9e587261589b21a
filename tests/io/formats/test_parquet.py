import gzip

import numpy as np
import pandas as pd
import pytest

import distmle
from distmle.data.reading import open_dataset
from distmle.io.source import ReadOptions

COUNTS = np.random.default_rng(0).poisson(1, (60, 4))
IDS = [f"{i:03}" for i in range(60)]
FRAME = pd.DataFrame(COUNTS, index=IDS, columns=list("abcd"))


@pytest.mark.parametrize("row_group_size", [7, 60])
@pytest.mark.parametrize("block_size", [None, 320])
def test_blocks_join_to_the_table(tmp_path, row_group_size, block_size):
    labels = pd.Categorical(["x", "NA", None] * 20)
    frame = FRAME.astype({"a": float, "b": "Int16", "c": str}).assign(kind=labels)
    frame.to_parquet(path := tmp_path / "t.bin", row_group_size=row_group_size)
    data = distmle.read(path, label_column="kind", block_size=block_size)
    kept = labels.notna()
    assert np.array_equal(data.X.toarray(), COUNTS[kept])
    assert data.sample_ids.tolist() == FRAME.index[kept].tolist()
    assert data.y.tolist() == ["x", "NA"] * 20
    batches = open_dataset(path, ReadOptions(block_size=block_size)).batches
    assert batches.lazy
    assert (len(batches.parts) > 3) == (block_size is not None)


def test_samples_in_columns(tmp_path):
    FRAME.T.rename_axis("gene").to_parquet(path := tmp_path / "t.parquet")
    data = distmle.read(path, block_size=320)
    assert np.array_equal(data.X.toarray(), COUNTS)
    assert data.sample_ids.tolist() == IDS


@pytest.mark.parametrize("index", [pd.RangeIndex(1, 61), pd.Index(np.arange(60) ** 2, name="trap")])
def test_a_numeric_index_gives_the_ids(tmp_path, index):
    FRAME.set_axis(index).to_parquet(path := tmp_path / "t.parquet")
    data = distmle.read(path)
    assert np.array_equal(data.X.toarray(), COUNTS)
    assert data.sample_ids.tolist() == list(map(str, index))


def test_a_folder_of_parts_keeps_their_order(tmp_path):
    for part in range(12):
        FRAME[5 * part : 5 * part + 5].to_parquet(tmp_path / f"part.{part}.parquet")
    (tmp_path / "_SUCCESS").touch()
    assert np.array_equal(distmle.read(tmp_path).X.toarray(), COUNTS)


def test_compressed(tmp_path):
    (path := tmp_path / "t.parquet.gz").write_bytes(gzip.compress(FRAME.to_parquet()))
    assert np.array_equal(distmle.read(path).X.toarray(), COUNTS)


@pytest.mark.parametrize(("value", "cause"), [(None, "the cell is empty"), (0.5, "0.5 is fract")])
def test_a_bad_cell_is_named(tmp_path, value, cause):
    frame = FRAME.astype(float)
    frame.loc["044", "c"] = value
    frame.to_parquet(path := tmp_path / "t.parquet", row_group_size=25)
    with pytest.raises(ValueError, match=rf"row 45 \('044'\), column 'c': {cause}"):
        distmle.read(path, block_size=320)


def test_column_roles_are_decided_once_for_all_parts(tmp_path):
    frame = FRAME.reset_index(drop=True).rename(columns={"b": "id", "d": "patient"})
    for i, part in enumerate([frame[:0], frame[:57], frame[57:].assign(id=[11, 25, 13])]):
        part.to_parquet(tmp_path / f"part.{i}.parquet", index=False)
    for path in (tmp_path, tmp_path / "*.parquet"):
        assert distmle.read(path).feature_names.tolist() == ["a", "id", "c", "patient"]


def test_hive_partitions_are_columns(tmp_path):
    FRAME.assign(year=[2020, 2021] * 30, site="a b").to_parquet(
        tmp_path, partition_cols=["site", "year"]
    )
    for path in (tmp_path, tmp_path / "*" / "*" / "*.parquet"):
        data = distmle.read(path, label_column="year")
        assert np.array_equal(data.X.toarray(), np.vstack([COUNTS[::2], COUNTS[1::2]]))
        assert data.y.tolist() == ["2020"] * 30 + ["2021"] * 30


def test_the_row_numbers_of_each_partition_are_no_ids(tmp_path):
    for i in range(2):
        part = FRAME[30 * i : 30 * i + 30].set_axis(
            pd.Index(list(range(30)), name="__null_dask_index__")
        )
        part.to_parquet(tmp_path / f"part.{i}.parquet", index=True)
    data = distmle.read(tmp_path)
    assert (data.X.toarray().tolist(), data.sample_ids) == (COUNTS.tolist(), None)


def test_booleans_are_presence_unless_they_are_few(tmp_path):
    (FRAME > 0).to_parquet(path := tmp_path / "t.parquet")
    assert np.array_equal(distmle.read(path).X.toarray(), COUNTS > 0)
    FRAME.assign(treated=True).to_parquet(path)
    assert np.array_equal(distmle.read(path).X.toarray(), COUNTS)


def test_documents_in_row_groups_and_parts(tmp_path):
    frame = pd.DataFrame(
        {"sentence": ["A red fox ran", "the red hen sat"] * 4, "label": [0, 1] * 4}
    )
    for i in range(2):
        frame.to_parquet(tmp_path / f"train-0000{i}-of-00002.parquet", row_group_size=3)
    data = distmle.read(tmp_path, block_size=100)
    assert (data.X.sum(axis=1).tolist(), data.y.tolist()) == ([4] * 16, ["0", "1"] * 8)


def test_a_short_first_part_does_not_hide_percentages(tmp_path):
    shares = pd.DataFrame({"x": [100, 10.5, 20.5, 30.5]}, [*"abcd"]).eval("z = 100 - x")
    shares[:1].to_parquet(tmp_path / "part.0.parquet")
    shares[1:].to_parquet(tmp_path / "part.1.parquet")
    with pytest.raises(ValueError, match="percent"):
        distmle.read(tmp_path, round=True)


def test_a_binary_column_is_set_aside(tmp_path):
    FRAME.assign(geometry=b"\xff\xfe").to_parquet(path := tmp_path / "t.parquet")
    assert np.array_equal(distmle.read(path).X.toarray(), COUNTS)


def test_ids_from_an_index_of_two_levels_or_a_range(tmp_path):
    index = pd.MultiIndex.from_product([["a", "b"], [1, 2]], names=["plot", "visit"])
    frame = pd.DataFrame({"oak": [1, 2, 3, 4], "ash": 5}, index)
    frame.to_parquet(path := tmp_path / "t.parquet")
    data = distmle.read(path)
    assert data.sample_ids.tolist() == ["a/1", "a/2", "b/1", "b/2"]
    assert data.X.toarray().tolist() == frame.to_numpy().tolist()
    texts = pd.DataFrame({"text": ["a b", "c", "d e", "f"], "label": [*"pqpq"]})
    texts[1:].to_parquet(path, row_group_size=2)
    assert distmle.read(path).sample_ids.tolist() == ["1", "2", "3"]
