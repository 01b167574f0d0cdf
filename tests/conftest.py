import json
import os
from dataclasses import dataclass
from pathlib import Path

import dask
import pytest
from distributed import Client, LocalCluster
from typer.testing import CliRunner

from kclust_dask.cli.main import app


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets."""
    folder = os.environ.get("KCLUST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set KCLUST_DATA to the folder of public data sets")
    return Path(folder)


@pytest.fixture(autouse=True)
def _no_outside_cluster(monkeypatch):
    monkeypatch.delenv("DASK_SCHEDULER_ADDRESS", raising=False)
    with dask.config.set({"scheduler-address": None}):
        yield


@pytest.fixture
def cluster():
    """Starts a client and its workers, on loopback."""

    def start(n_workers=1, processes=False, **options):
        private = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
        options = {"threads_per_worker": 2, "silence_logs": 50} | private | options
        started.append(LocalCluster(n_workers=n_workers, processes=processes, **options))
        started.append(Client(started[-1]))
        return started[-1]

    started = []
    yield start
    for each in reversed(started):
        each.close()


@dataclass
class Command:
    def run(self, *args):
        return CliRunner().invoke(app, [str(arg) for arg in args])

    def __call__(self, *args):
        """The JSON of a command that must succeed."""
        result = self.run(*args, "--json")
        assert result.exit_code == 0, result.stderr
        self.stderr = result.stderr
        return json.loads(result.stdout)

    def fails(self, *args, status=2):
        """The message of a command that must fail."""
        result = self.run(*args)
        assert result.exit_code == status, result.output
        assert "Traceback" not in result.output
        assert result.stdout == ""
        return result.stderr.strip().splitlines()[-1]


@pytest.fixture
def kclust(tmp_path, monkeypatch):
    """The command line, run in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return Command()
