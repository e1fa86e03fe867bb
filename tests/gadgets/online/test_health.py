import os
import subprocess
import sys
from pathlib import Path

from gadgets.online.health import health
from gadgets.pipeline.workers import Workers

SCRIPT = Path(__file__).parents[3] / "docker" / "healthcheck.py"


def test_the_containers_health_check_passes_on_a_server_that_reconstructs(server):
    environment = os.environ | {"HEALTHCHECK_PORT": str(server.port)}
    assert subprocess.run([sys.executable, SCRIPT], env=environment).returncode == 0


def test_it_fails_when_no_worker_can_reconstruct(tmp_path, monkeypatch):
    (tmp_path / "llvmlite.py").write_text("raise ImportError('a broken installation')")
    monkeypatch.syspath_prepend(tmp_path)
    with Workers(1, warm=False) as workers:
        assert health(workers) == "no worker can reconstruct: a broken installation"
