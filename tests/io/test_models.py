import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import kclust_dask as kc
from tests.support import blobs


@pytest.fixture
def path(tmp_path):
    kc.save_model(kc.KExpectiles(3, random_state=0).fit(blobs()), tmp_path / "model.json")
    return tmp_path / "model.json"


def test_array_parameters_and_column_names_survive(tmp_path):
    X = pd.DataFrame(blobs(), columns=["a", "ü", "=c"])
    model = kc.KExpectiles(3, tau=np.full(3, 0.3), init=X[:3], random_state=np.random.default_rng())
    kc.save_model(model.fit(X), tmp_path / "model.json")
    loaded = kc.load_model(tmp_path / "model.json")
    assert_array_equal(loaded.predict(X), model.labels_)
    assert list(loaded.feature_names_in_) == list(X)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda d: d.update(version=99), "Upgrade"),
        (lambda d: d.update(estimator="os.system"), "no estimator"),
        (lambda d: d["attributes"].pop("tau_"), "tau_"),
        (lambda d: d["attributes"]["tau_"]["values"].pop(), "shape"),
        (lambda d: d["attributes"].update(n_features_in_=9), "shape"),
        (lambda d: d["attributes"].update(__class__=1), "no fitted attribute"),
    ],
)
def test_a_changed_file_is_refused(path, edit, cause):
    edit(document := json.loads(path.read_text()))
    path.write_text(json.dumps(document))
    with pytest.raises(kc.InputError, match=cause):
        kc.load_model(path)


def test_a_truncated_or_pickled_file_is_refused(path):
    for content in (path.read_bytes()[:200], b"", pickle.dumps(kc.KMeans())):
        path.write_bytes(content)
        with pytest.raises(kc.InputError, match="damaged"):
            kc.load_model(path)


def test_saving_spares_other_files(path):
    with pytest.raises(kc.InputError, match="not fitted"):
        kc.save_model(kc.KMeans(), path)
    model = kc.load_model(path)
    path.write_text("my notes")
    with pytest.raises(kc.InputError, match="not a model"):
        kc.save_model(model, path)
    assert path.read_text() == "my notes"
