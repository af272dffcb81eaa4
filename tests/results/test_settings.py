"""A user's Matplotlib settings must not keep a command from saving its figure."""

import os

import pytest
from reading_aids import CASES


@pytest.mark.slow
def test_a_notebooks_backend_and_a_missing_latex(cli, tmp_path):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\n")
    env = os.environ | {"MPLBACKEND": "inline-of-another-environment", "PATH": str(tmp_path)}
    cli("solve", CASES / "ties.csv", "-a", "sebf", "--plot", "a.png", env=env)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
