"""Classification data from LIBSVM, IDX, tables and bundles of arrays."""

import gzip
import io
import struct

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from npag.data import DataOptions, load_labelled
from npag.errors import InputError

X = [[3, 0, 4], [0, 0, 0], [0, -2, 0]]
SIGNS = [1, -1, -1]


@pytest.mark.parametrize(
    "text",
    [
        "+1 1:3 3:4\n-1\n-1 2:-2\n",
        "1 0:3 2:4\n0\n0 1:-2",
        "# made by hand\n2 qid:1 1:3 3:4 # first\n\n1 qid:1\n1 qid:2 2:-2 \n",
        "\ufeff1.0\t1:3\t3:4e0\r-1.0 1:0\r-1 2:-2\r",
        "spam 1:3 3:4\nham\nham 2:-2\n",
    ],
)
def test_libsvm_dialects(labelled, text):
    for content in (text, gzip.compress(text.encode("utf-16"))):
        data = labelled(content, normalize=False)
        assert data.values.format == "csr"
        assert (data.values.toarray().tolist(), data.labels.tolist()) == (X, SIGNS)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("-1 2:abc", "line 4, column 2: 'abc' is not a finite number"),
        ("-1 2:inf", "line 4, column 2: 'inf'"),
        ("-1 2:nan", "line 4, column 2: 'nan'"),
        ("-1 3:1 2:1", "line 4, column 2: the indices of a row must rise"),
        ("-1 1:1 2:", "line 4: '2:' is not index:value. Is the file truncated"),
        ("1,2 1:1", "line 4: the label '1,2'"),
        ("1 1:2", "only the class 1"),
    ],
)
def test_libsvm_faults(labelled, line, message):
    with pytest.raises(InputError, match=message):
        labelled(f"# two good rows\n1 1:1\n1 2:1\n{line}\n")


@pytest.mark.parametrize("size", [1, 1e200, 1e-200])
def test_rows_get_unit_norm_and_empty_rows_stay_empty(labelled, size):
    unit = [[0.6, 0, 0.8], [0, 0, 0], [0, -1, 0]]
    sparse = labelled(f"1 1:{3 * size} 3:{4 * size}\n-1\n-1 2:{-2 * size}\n")
    dense = labelled(f"a,b,c,y\n{3 * size},0,{4 * size},1\n0,0,0,0\n0,{-2 * size},0,0\n", label="y")
    np.testing.assert_allclose(sparse.values.toarray(), unit)
    np.testing.assert_allclose(dense.values, unit)


def table(*labels):
    return "a,b,c,y\n" + "".join(f"{a},{b},{c},{y}\n" for (a, b, c), y in zip(X, labels, strict=True))


@pytest.mark.parametrize(
    ("labels", "mapping"),
    [
        (("1", "0", "0.0"), "label 0 -> -1 (2 rows), 1 -> +1 (1)"),
        (("10", "9", "9"), "label 9 -> -1 (2 rows), 10 -> +1 (1)"),
        (("yes", "no", " no "), "label no -> -1 (2 rows), yes -> +1 (1)"),
        (("True", "False", "False"), "label False -> -1"),
        (("severe", "None", "None"), "label None -> -1"),
        (("thé", "café", "cafe\u0301"), "label café -> -1 (2 rows)"),
    ],
)
def test_any_two_labels_work_and_the_mapping_is_printed(labelled, labels, mapping):
    for label in ("y", "Y", 4, -1):
        data = labelled(table(*labels), label=label, normalize=False)
        assert (data.values.tolist(), data.labels.tolist(), data.names) == (X, SIGNS, ("a", "b", "c"))
        assert mapping in data.summary


def test_more_classes_need_a_choice_whose_order_sets_the_signs(labelled):
    text = table("cat", "dog", "eel")
    with pytest.raises(
        InputError, match=r"3 classes: cat \(1\), dog \(1\), eel \(1\).*data.classes=\[cat,dog\]"
    ):
        labelled(text, label="y")
    data = labelled(text, label="y", classes=["eel", "Cat"], normalize=False)
    assert (data.values.tolist(), data.labels.tolist()) == ([X[0], X[2]], [1, -1])
    with pytest.raises(InputError, match="no class 'cow'"):
        labelled(text, label="y", classes=["cat", "cow"])


def test_rows_without_a_label_or_a_feature_are_counted(labelled):
    data = labelled(table(1, 0, 0) + "1,1,1,\n1,NA,1,1\n", label="y", normalize=False)
    assert data.values.tolist() == X
    assert "dropped 1 row without a label" in data.summary and "dropped 1 incomplete row" in data.summary


def test_identifiers_are_no_features_but_a_feature_may_be_called_time(labelled):
    text = ",id,name,time,member,y\n0,17,Al,4,True,a\n1,5,Bo,9,False,b\n2,8,Cy,6,True,a\n"
    data = labelled(text, label="y", normalize=False)
    assert (data.values.tolist(), data.names) == ([[4, 1], [9, 0], [6, 1]], ("time", "member"))


def test_a_label_in_the_first_column_of_a_table_without_header(labelled):
    data = labelled("M,3,0,4\nB,0,0,0\nB,0,-2,0\n", label=1, normalize=False)
    assert (data.values.tolist(), data.labels.tolist()) == (X, SIGNS)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (table(1, 0, 0), {}, "data.label"),
        (table(1, 0, 0), {"label": 5}, "count from 1 to 4"),
        (table(1, 0, 0), {"label": "z"}, "Choose from: a, b, c, y"),
        (table(1, 1, 1), {"label": "y"}, "only the class 1"),
        (table(1, 0, 0), {"label": "y", "last": 2}, "only the class 0 is left"),
        ("y,x\nspam,1\nham,2\nspam,oops\nham,3\nham,4\nspam,5\n", {"label": 1}, "line 4, column 'x'"),
    ],
)
def test_table_faults(labelled, text, options, message):
    with pytest.raises(InputError, match=message):
        labelled(text, **options)


def test_bundles_hold_the_labels_beside_the_matrix(labelled):
    np.savez(npz := io.BytesIO(), X=np.array(X), y=["b", "a", "a"], weights=[1, 2, 3])
    scipy.io.savemat(mat := io.BytesIO(), {"A": scipy.sparse.csc_matrix(np.array(X, float)), "b": SIGNS})
    dense, sparse = (labelled(file.getvalue(), normalize=False) for file in (npz, mat))
    assert dense.values.tolist() == sparse.values.toarray().tolist() == X
    assert dense.labels.tolist() == sparse.labels.tolist() == SIGNS
    assert labelled(npz.getvalue(), label="weights", classes=[1, 3]).labels.tolist() == [-1, 1]


def test_a_sparse_npz_with_its_labels_in_a_column(labelled):
    scipy.sparse.save_npz(file := io.BytesIO(), scipy.sparse.csc_matrix(np.column_stack([X, [1, 0, 0]])))
    data = labelled(file.getvalue(), label=-1, normalize=False)
    assert (data.values.format, data.values.toarray().tolist(), data.labels.tolist()) == ("csr", X, SIGNS)


IMAGES = np.arange(5 * 2 * 3, dtype=np.uint8).reshape(5, 2, 3) * 8
DIGITS = np.array([9, 4, 1, 1, 4], dtype=np.uint8)


def idx(array):
    return struct.pack(f">4B{array.ndim}I", 0, 0, 8, array.ndim, *array.shape) + array.tobytes()


@pytest.fixture
def folder(save):
    save(gzip.compress(idx(IMAGES)), "idx/train-images-idx3-ubyte.gz")
    save(idx(DIGITS), "idx/train-labels.idx1-ubyte")
    save(idx(IMAGES[:2]), "idx/t10k-images-idx3-ubyte")
    return save(idx(DIGITS[:2]), "idx/t10k-labels-idx1-ubyte").parent


def test_idx_from_a_folder_or_either_file(labelled, folder):
    for path in (folder, folder / "train-images-idx3-ubyte.gz", folder / "train-labels.idx1-ubyte"):
        data = labelled(path, classes=[4, 9], normalize=False)
        assert data.values.tolist() == IMAGES[[0, 1, 4]].reshape(3, 6).tolist()
        assert (data.labels.tolist(), data.names[-1]) == ([1, -1, -1], "pixel_1_2")
    assert labelled(folder, section="t10k").labels.tolist() == [1, -1]


def test_a_copy_of_a_download_keeps_its_defaults_and_other_data_gets_none(folder):
    assert load_labelled("mnist", DataOptions(path=folder)).labels.tolist() == [1, -1, -1]
    assert load_labelled("mnist", DataOptions(path=folder, classes=[1, 4])).labels.tolist() == [1, -1, -1, 1]
    with pytest.raises(InputError, match="3 classes"):
        load_labelled("digits", DataOptions(path=folder))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (idx(DIGITS)[:-1], "truncated"),
        (idx(DIGITS[:4]), "5 images.*4 labels"),
        (b"<html>", "not an IDX"),
        (None, "no file of labels"),
    ],
    ids=range(4),
)
def test_idx_faults(labelled, folder, content, message):
    labels = folder / "train-labels.idx1-ubyte"
    labels.write_bytes(content) if content else labels.unlink()
    with pytest.raises(InputError, match=message):
        labelled(folder, classes=[1, 9])
