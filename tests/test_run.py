import runpy
import sys
from pathlib import Path


def test_a_slow_install_says_that_it_is_at_work_and_keeps_its_status(capsys):
    install = runpy.run_path(str(Path(__file__).parents[1] / "run.py"))["install"]
    assert install([sys.executable, "-c", "import time; time.sleep(0.3); exit(3)"], 0.05) == 3
    assert "Still downloading and installing" in capsys.readouterr().err
