import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from nls_ros.estimators import find_estimator
from nls_ros.maths.compiled import COMPILED, compilations
from nls_ros.maths.gaussians import is_positive_definite
from support import ROOT, nls, read_summary, score, unavailable

pytestmark = pytest.mark.slow


def test_nothing_is_compiled_after_import():
    if not COMPILED:
        unavailable("Numba is missing")
    find_estimator("joint")
    before = compilations()
    score("formation", "count=3", "duration=6", "rates.height=5", "fusion=conservative")
    with pytest.raises(TypeError):
        is_positive_definite(np.eye(2, dtype=np.float32))
    assert compilations() == before


@pytest.mark.parametrize(
    "statement",
    [
        "from nls_ros.elsewhere.sizes import SIZE",
        "from nls_ros.elsewhere import (\n    other,\n    sizes,\n)\nSIZE = sizes.SIZE",
        "import nls_ros.elsewhere.sizes\nSIZE = nls_ros.elsewhere.sizes.SIZE",
    ],
)
def test_a_kernel_follows_a_constant_from_any_folder(statement, tmp_path):
    package = tmp_path / "nls_ros"
    for folder in ("maths", "elsewhere"):
        (package / folder).mkdir(parents=True)
    shutil.copy(ROOT / "nls_ros/maths/compiled.py", package / "maths")
    for empty in ("__init__.py", "elsewhere/other.py"):
        (package / empty).touch()
    (package / "elsewhere/sizes.py").write_text("from nls_ros.limits import SIZE")
    (package / "user.py").write_text(
        f"from nls_ros.maths.compiled import kernel\n{statement}\n"
        "@kernel('int')\ndef times(count):\n    return count * SIZE\n"
    )
    command = [sys.executable, "-Bc", "from nls_ros.user import times; print(times(2))"]
    for size in (8, 9):
        (package / "limits.py").write_text(f"SIZE = {size}")
        assert int(subprocess.check_output(command, cwd=tmp_path)) == 2 * size


def test_the_compile_command_reaches_every_kernel():
    program = "import sys; from nls_ros.cli.compile import command; command.callback()"
    said = subprocess.check_output([sys.executable, "-c", f"{program}; print(*sys.modules)"])
    with_kernels = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for path in (ROOT / "nls_ros").rglob("*.py")
        if "\n@kernel(" in path.read_text()
    }
    assert with_kernels
    assert with_kernels - set(said.decode().split()) == set()


def test_without_numba_the_answer_is_the_same(short_log, tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError")
    program = (
        "from nls_ros.maths.compiled import COMPILED; assert not COMPILED;"
        "from nls_ros.cli.main import main; main()"
    )
    arguments = ["replay", short_log, "--no-report", "--set", "fusion=conservative", "--out"]
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    command = [sys.executable, "-c", program, *arguments, tmp_path / "plain"]
    subprocess.run(command, check=True, env=os.environ | {"PYTHONPATH": path}, timeout=300)
    nls(*arguments, tmp_path / "compiled")
    plain, compiled = (read_summary(tmp_path / name)["rmse"] for name in ("plain", "compiled"))
    assert plain == pytest.approx(compiled, abs=1e-6)
