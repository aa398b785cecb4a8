"""The GPU path, on the pretend device. That device changes torch, so it lives in a subprocess."""

import subprocess
import sys
from pathlib import Path

import pytest
import torch
from torch.utils import backend_registration

from benchmarks import gpu

ROOT = Path(__file__).parents[1]


@pytest.mark.skipif(
    not hasattr(backend_registration, "_setup_privateuseone_for_python_backend"),
    reason="needs a torch with Python back ends",
)
def test_the_cases_that_need_the_pretend_device():
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider"]
    done = subprocess.run(
        [*command, "tests/on_pretend_device.py"], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_command_runs_on_the_cpu_and_fails_with_a_check(capsys, monkeypatch):
    gpu.main(["--device=cpu", "=td5", "=lda"])
    assert [line.split()[:2] for line in capsys.readouterr().out.splitlines()[1:]] == [
        ["ok", "features=td5"],
        ["ok", "model=lda"],
    ]
    monkeypatch.setattr("emgnet.features.Raw.forward", lambda self, x: torch.rand(len(x), 3))
    with pytest.raises(SystemExit, match="1 of 1 checks failed: features=raw"):
        gpu.main(["--device=cpu", "=raw"])
    out = capsys.readouterr().out
    assert "agree with the CPU's" in out and "other values in another run" in out
