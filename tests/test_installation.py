"""Installed outside the checkout, from a wheel and from a git URL, it reconstructs a .dat file and writes the report.

The dependencies are those of the running environment, so nothing is downloaded.
"""

import base64
import hashlib
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from importlib.metadata import Distribution
from pathlib import Path

import pytest

from recon_core.numerics import cache_files
from tests.support import twix
from tests.support.manual import INSTALL, ROOT
from tests.support.online import PATIENCE, read_images
from tests.support.own_files import write_meas_dat

PACKAGES = ("gadgets", "recon_core", "configs")
OFFLINE = ("--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir")
#: Without whatever could lead a process back to the checkout, its repository or its kernels.
ENVIRONMENT = {
    name: value for name, value in os.environ.items() if not name.startswith(("PYTHONPATH", "GIT_", "NUMBA_CACHE_DIR"))
} | {"PIP_DISABLE_PIP_VERSION_CHECK": "1"}


def run(*words, cwd, **variables):
    done = subprocess.run(words, cwd=cwd, env=ENVIRONMENT | variables, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr[-3000:]
    return done


def product_files(folder):
    paths = (path for package in PACKAGES for path in (folder / package).rglob("*"))
    return {str(path.relative_to(folder)) for path in paths if path.is_file() and "__pycache__" not in path.parts}


@pytest.fixture
def source(tmp_path):
    """The files that a commit of everything would hold."""
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    listed = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).stdout
    for name in listed.split("\0"):
        if (ROOT / name).is_file():
            (copy := tmp_path / "source" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(ROOT / name, copy)
    return tmp_path / "source"


def wheel(source):
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, "--wheel-dir", source.parent, source, cwd=source.parent)
    (built,) = source.parent.glob("*.whl")
    return built


def git_url(source):
    git = ("git", "-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false")
    for words in (["init"], ["add", "--all"], ["commit", "--message", "Copy the checkout"]):
        run(*git, *words, cwd=source)
    return f"git+{source.as_uri()}"


def install(requirement, home):
    """Into a new environment, whose folder of packages it gives.

    That sees our packages but does not read their .pth files, through which an editable install would be found.
    """
    venv.create(home, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": home}))
    (packages / "dependencies.pth").write_text("\n".join({sysconfig.get_path(one) for one in ("purelib", "platlib")}))
    python = home / "bin" / "python"
    run(python, "-m", "pip", "install", *OFFLINE, "--ignore-installed", "--no-compile", requirement, cwd=home)
    (kernels := packages / "recon_core" / "__pycache__" / "kernels").mkdir(parents=True, exist_ok=True)
    for folder in cache_files.folders():
        for kernel in folder.glob("*.kernel"):
            shutil.copy(kernel, kernels)
    return packages


@pytest.mark.parametrize("make", [wheel, git_url])
def test_an_installation_reconstructs_a_dat_file(make, source, tmp_path):
    wanted, home, work = product_files(source), tmp_path / "environment", tmp_path / "work"
    scripts = [path.read_text(encoding="utf-8") for path in (source / "gadgets/export/viewer").glob("*.js")]
    packages = install(make(source), home)
    shutil.rmtree(source)

    assert {"recon_core/priors/learned.npz", "configs/bayesrecon.xml", "gadgets/planning/page.html"} < wanted
    assert product_files(packages) == wanted
    requirements = Distribution.at(next(packages.glob("bayesrecon-*.dist-info"))).requires
    extras = "|".join(re.search(r"\[(.*)\]", INSTALL)[1].split(","))
    brought = {re.match(r"\w+", line)[0] for line in requirements if re.search(f'extra == "({extras})"', line)}
    assert brought >= {"twixtools", "pypulseq", "pydicom", "nibabel"}

    work.mkdir()
    write_meas_dat(work / "meas.dat")
    command = home / "bin" / "bayesrecon", "recon", "meas.dat", "-o", "result.h5", "--report"
    log = run(*command, cwd=work, PYTHONVERBOSE="1").stderr
    loaded = re.findall(r"^# code object from '?(.*/(?:gadgets|recon_core)/.*\.pyc?)'?$", log, re.MULTILINE)
    assert len(loaded) > 100 and all(Path(path).is_relative_to(packages) for path in loaded)
    assert "\nverdict: sound\n" in log and twix.likeness(read_images(work / "result.h5")[:1]) > 0.98

    page = (work / "result.html").read_text(encoding="utf-8")
    (script,) = re.findall(r"<script>(.*?)</script>", page, re.DOTALL)
    assert scripts and all(part in script for part in scripts)
    assert base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() in page, "the page may run its script"
    assert 'src="data:image/png;base64,iVBOR' in page
    assert len(re.findall(r'<script type="text/plain"[^>]*>[?-~]{500,}<', page)) >= 2, "the image and its deviation"
