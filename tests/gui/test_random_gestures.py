import os
import subprocess
import sys
from pathlib import Path


def test_hundreds_of_random_gestures_neither_crash_nor_raise(tmp_path):
    script = Path(__file__).with_name("random_gestures.py")
    environment = os.environ | {"NAPARI_CONFIG": str(tmp_path / "settings.yaml")}
    done = subprocess.run(
        [sys.executable, script, "0", "400", tmp_path],
        env=environment,
        capture_output=True,
        text=True,
        timeout=280,
    )
    assert (done.returncode, done.stdout) == (0, "survived\n"), done.stdout + done.stderr
    assert "Traceback" not in done.stderr
