"""Each host's example runs, and no host is loaded before it is needed."""

import runpy
import subprocess
import sys

import matplotlib.pyplot as plt
import pytest

from tests.gallery import ROOT


@pytest.mark.parametrize(("host", "figures"), [("pygimli", 2), ("simpeg", 2), ("pylops", 1)])
def test_example_runs(host, figures, tmp_path, monkeypatch):
    pytest.importorskip(host)
    monkeypatch.chdir(tmp_path)
    result = runpy.run_path(str(ROOT / "examples" / f"{host}_host.py"))["result"]
    plt.close("all")
    assert 1 < result.information_content < result.n_data
    assert len(list(tmp_path.glob("*.png"))) == figures


def test_the_adapters_load_no_host():
    code = (
        "import sys, resolens as rl; rl.from_pygimli, rl.from_simpeg; "
        "assert not {'pygimli', 'simpeg', 'discretize', 'pylops'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
