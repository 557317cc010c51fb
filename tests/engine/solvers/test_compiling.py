import json
import subprocess
import sys

_IN_A_NEW_PROCESS = """
import importlib, json, pkgutil
from numba.core.dispatcher import Dispatcher
import trimtab.engine
from trimtab.engine._compile import compile_seconds
from trimtab.engine.solvers.compiling import compile_kernels

before = compile_seconds()
compile_kernels()
first = compile_seconds()
compile_kernels()
entries = {
    f"{value.py_func.__module__}.{name}": len(value.signatures)
    for found in pkgutil.walk_packages(trimtab.engine.__path__, "trimtab.engine.")
    if found.name.split(".")[2] in ("model", "optimality", "solvers")
    for name, value in vars(importlib.import_module(found.name)).items()
    if isinstance(value, Dispatcher) and value.stats.cache_path
}
print(json.dumps([entries, first - before, compile_seconds() - first]))
"""


def test_every_cached_kernel_is_compiled_and_the_time_is_counted_once():
    printed = subprocess.check_output([sys.executable, "-c", _IN_A_NEW_PROCESS], text=True)
    entries, first, again = json.loads(printed)
    assert len(entries) > 10
    assert [name for name, signatures in entries.items() if not signatures] == []
    assert first > 0
    assert again == 0
