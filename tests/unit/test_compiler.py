"""Compiled code is cached on disk, and has to notice an edit to anything that it was compiled from."""

import subprocess
import sys
from pathlib import Path

MARK = "from droopnet_solver.numerics.kernels import compiled\n"
KERNEL = MARK + "from far import helper\n@compiled\ndef kernel(x):\n    x[0] = helper(x[0])\n"
SCRIPT = """
import numpy as np
from near import kernel
from droopnet_solver.numerics import compiler
from droopnet_solver.numerics.kernels import Call
x = np.ones(1)
compiler.Bound(Call(kernel, x)).run()
print(x[0], compiler._compile(kernel, compiler._pack((x,), [])).cache_hits)
"""


def test_an_edit_to_a_helper_or_a_constant_in_another_file_is_noticed(monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", "cache")
    Path("near.py").write_text(KERNEL)
    printed = []
    for gain, formula in ((2, "GAIN * x"), (2, "GAIN * x"), (3, "GAIN * x"), (3, "GAIN + x")):
        Path("constants.py").write_text(f"GAIN = {gain}\n")
        Path("far.py").write_text(
            f"{MARK}from constants import GAIN\n@compiled\ndef helper(x):\n    return {formula}\n"
        )
        printed.append(subprocess.check_output([sys.executable, "-B", "-c", SCRIPT], text=True).split())
    assert printed == [["2.0", "0"], ["2.0", "1"], ["3.0", "0"], ["4.0", "0"]]
    assert len(list(Path("cache").rglob("*.nbi"))) == 1
