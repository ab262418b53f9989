import os
import shutil
import subprocess
import sys

import mimac.core.fingerprint
from mimac.core.machine import machine_cache

KERNEL = """
from mimac.core.jit import kernel
from mimac.middle import helper

@kernel
def outer():
    return helper()
"""
HELPER = "from mimac.core.jit import inline\n@inline\ndef helper():\n    return {}\n"
REPORT = "from mimac.outer import outer; print(outer(), len(outer.stats.cache_misses))"


def test_one_process_compiles_and_an_edit_in_another_file_is_noticed(tmp_path):
    package = tmp_path / "mimac"
    shutil.copytree(mimac.core.fingerprint.PACKAGE / "core", package / "core")
    (package / "__init__.py").touch()
    (package / "outer.py").write_text(KERNEL)
    (package / "middle.py").write_text("from mimac.inner import (\n    helper,\n)\n")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}

    def outputs(value, processes):
        (package / "inner.py").write_text(HELPER.format(value))
        options = {"cwd": tmp_path, "env": environment, "stdout": subprocess.PIPE, "text": True}
        started = [subprocess.Popen([sys.executable, "-c", REPORT], **options) for _ in processes]
        return sorted(process.communicate()[0].strip() for process in started)

    assert outputs(1, range(2)) == ["1 0", "1 1"]
    assert outputs(2, range(1)) == ["2 1"]


def test_a_cache_that_others_can_write_to_is_not_used(tmp_path):
    usual = machine_cache(str(tmp_path))
    usual.chmod(0o777)
    private = machine_cache.__wrapped__(str(tmp_path))
    assert private != usual
    assert private.stat().st_mode & 0o077 == 0
    private.rmdir()
