import os
import re
import shutil
import subprocess
import sys

import mimac.core.fingerprint
from mimac.core.cache_folder import machine_cache
from mimac.core.jit import no_alloc_helper, no_alloc_kernel

KERNEL = """
from mimac.core.jit import kernel
from mimac.middle import helper

@kernel
def outer():
    return helper()
"""
HELPER = "from mimac.core.jit import inline\n@inline\ndef helper():\n    return {}\n"
REPORT = "from mimac.outer import outer; print(outer(), len(outer.stats.cache_misses))"

# Each kernel reaches an element in its own way. The script prints those that refuse the index.
EVERY_KIND = f"""
import sys
import numpy as np
from mimac.core import intrinsics, jit

def element(values, index):
    return values[index]

inlined, helper = jit.inline(element), jit.{no_alloc_helper.__name__}(element)

@jit.kernel
def plain(values, index):
    return values[index]

@jit.kernel
def inline(values, index):
    return inlined(values, index)

@jit.kernel
def unsigned(values, index):
    values[jit.unsigned(index)] = 1.0

@jit.{no_alloc_kernel.__name__}
def no_alloc(values, index):
    return values[index]

@jit.{no_alloc_kernel.__name__}
def no_alloc_inline(values, index):
    return inlined(values, index)

@jit.{no_alloc_kernel.__name__}
def no_alloc_with_helper(values, index):
    return helper(values, index)

@jit.{no_alloc_kernel.__name__}
def prefetch(values, index):
    intrinsics.prefetch(values, index)

@jit.{no_alloc_kernel.__name__}
def vector_write(values, index):
    intrinsics.add_vector(values, index - 7, 1.0, values, 0)

@jit.{no_alloc_kernel.__name__}
def vector_read(values, index):
    intrinsics.add_vector(values, 0, 1.0, values, index - 7)

# The view has memory behind it, so that an unchecked index does no harm.
values = np.zeros(32)[:16]
for name in sys.argv[1:]:
    globals()[name](values, 15)
    try:
        globals()[name](values, 16)
    except IndexError:
        print(name)
"""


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


def test_bounds_checking_reaches_every_kind_of_kernel_despite_a_cached_build(tmp_path):
    (tmp_path / "kinds.py").write_text(EVERY_KIND)
    kinds = re.findall(r"kernel\ndef (\w+)", EVERY_KIND)
    assert len(kinds) == 9

    def refusing(checked):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_BOUNDSCHECK": checked}
        environment["PYTHONPATH"] = str(mimac.core.fingerprint.PACKAGE.parent)
        command = [sys.executable, tmp_path / "kinds.py", *kinds]
        return subprocess.check_output(command, env=environment, text=True).split()

    assert refusing("0") == []
    assert len(list(machine_cache(str(tmp_path)).rglob("*.nbi"))) == len(kinds)
    assert refusing("1") == kinds
    assert refusing("0") == []


def test_a_cache_that_others_can_write_to_is_not_used(tmp_path):
    usual = machine_cache(str(tmp_path))
    usual.chmod(0o777)
    private = machine_cache.__wrapped__(str(tmp_path))
    assert private != usual
    assert private.stat().st_mode & 0o077 == 0
    private.rmdir()
