import pytest
from numpy.testing import assert_array_equal

import kclust_dask as kc
from tests.support import blobs

X = blobs(spread=8)


@pytest.fixture
def path(tmp_path):
    kc.KMeans(3, random_state=0).fit(X, checkpoint=tmp_path / "fit.json")
    return tmp_path / "fit.json"


def test_with_nothing_to_resume_it_starts_afresh(tmp_path):
    model = kc.KMeans(3, random_state=0).fit(X, checkpoint=tmp_path / "new.json", resume=True)
    assert_array_equal(model.labels_, kc.KMeans(3, random_state=0).fit_predict(X))


def test_a_random_seed_is_remembered(tmp_path):
    first = kc.KMeans(9, init="random").fit(X, checkpoint=tmp_path / "fit.json")
    again = kc.KMeans(9, init="random").fit(X, checkpoint=tmp_path / "fit.json", resume=True)
    assert_array_equal(first.cluster_centers_, again.cluster_centers_)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (kc.KMeans(4, random_state=0), "n_clusters"),
        (kc.KMeans(3, random_state=1), "random_state"),
        (kc.KExpectiles(3, random_state=0), "estimator"),
    ],
)
def test_other_settings_are_refused(path, model, name):
    with pytest.raises(kc.InputError, match=f"different settings .{name}"):
        model.fit(X, checkpoint=path, resume=True)


def test_another_input_is_refused_even_if_one_value_differs(path):
    changed, before = X.copy(), path.read_bytes()
    changed[-1, -1] += 1e-9
    for other in (changed, X[::-1], X[:-1]):
        with pytest.raises(kc.InputError, match="different input"):
            kc.KMeans(3, random_state=0).fit(other, checkpoint=path, resume=True)
    assert path.read_bytes() == before


@pytest.mark.parametrize("kept", [0, 10, 400, -3])
def test_a_truncated_checkpoint_is_named_and_left_alone(path, kept):
    path.write_bytes(cut := path.read_bytes()[:kept])
    with pytest.raises(kc.InputError, match="damaged"):
        kc.KMeans(3, random_state=0).fit(X, checkpoint=path, resume=True)
    assert path.read_bytes() == cut


def test_another_file_is_not_overwritten(tmp_path):
    (tmp_path / "notes.json").write_text("{}")
    with pytest.raises(kc.InputError, match="not a checkpoint"):
        kc.KMeans(3).fit(X, checkpoint=tmp_path / "notes.json")
