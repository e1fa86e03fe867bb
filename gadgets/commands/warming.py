"""Fills the cache of kernels on several cores, for this processor or for levels of x86-64."""

from __future__ import annotations

import contextlib
import gc
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

import recon_core
from gadgets.quick_start import put_off_slow_imports
from recon_core.errors import ReconError
from recon_core.numerics.cores import usable_cores
from recon_core.numerics.cross_compiling import Use, fill_cache, uses
from recon_core.numerics.processor import TARGET, Target
from recon_core.priors.learned import LearnedPrior
from recon_core.simulation import shepp_logan, simulate_kspace


def warm_for_this_processor() -> list[Use]:
    """`warm_up`, while a second process compiles some of what that comes to last."""
    with _started(TARGET, _warm_ahead) if usable_cores() > 1 else contextlib.nullcontext():
        recon_core.warm_up()
    return uses()


def warm_for_levels(levels: Sequence[str]) -> None:
    """The kernels are run at this processor's own level, which shows their signatures. The others are only compiled."""
    if TARGET.level is None:
        warm_for_this_processor()
        return
    with _started(Target(TARGET.level), warm_for_this_processor) as result:
        wanted = result()
    others = [Target(level) for level in dict.fromkeys(levels) if level != TARGET.level]
    # Two processes that start from both ends find each other's kernels in the cache once they meet.
    orders = [wanted, wanted[::-1]] if len(others) < usable_cores() else [wanted]
    with contextlib.ExitStack() as stack:
        for result in [stack.enter_context(_started(one, fill_cache, order)) for one in others for order in orders]:
            result()


def _warm_ahead() -> None:
    """This only saves time. `warm_up` compiles whatever is left."""
    prior = LearnedPrior.from_settings(recon_core.Settings(prior="learned"))
    image = np.zeros((1, 2, 24, 24), np.float32)
    prior.add_gradient(image, image.copy(), prior.workspace(image.shape))
    kspace = simulate_kspace(shepp_logan((24, 24)), coils=3, noise_std=1).kspace
    recon_core.reconstruct_epi(kspace, (-1) ** np.arange(24), max_steps=40)
    recon_core.reconstruct(kspace, shots=np.arange(24) % 2, motion="rigid", max_steps=20)


@contextlib.contextmanager
def _started(target: Target, function: Callable[..., Any], *arguments: Any) -> Iterator[Callable[[], Any]]:
    """Calls the function in a process that compiles for the target, and gives a way to wait for its result."""
    environment = os.environ | target.as_environment() | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment) as process:
        assert process.stdin is not None

        def result() -> Any:
            assert process.stdout is not None
            reply = process.stdout.read()
            if process.wait():
                raise ReconError(f"compiling the kernels for {target.name} failed with status {process.returncode}")
            return pickle.loads(reply)

        try:
            with process.stdin:
                pickle.dump((function, arguments), process.stdin)
            yield result
        finally:
            process.kill()


def _serve() -> None:
    put_off_slow_imports()
    gc.disable()
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # the process that started this one reports an interrupt
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not land in the reply
    function, arguments = pickle.load(sys.stdin.buffer)
    with replies:
        pickle.dump(function(*arguments), replies)


if __name__ == "__main__":
    _serve()
