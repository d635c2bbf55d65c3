"""`vbport compile` misses no kernel."""

import subprocess
import sys

# A process of its own, in which no other test has called a kernel. One that is loaded from the cache has the
# kernels that it calls built in.
PROGRAM = """
from inspect import ismodule
from vbport.cli.app import main
from vbport.cli.jit_warmup import kernels
try:
    main(["compile", "--no-progress"])
except SystemExit as stop:
    assert not stop.code
every = kernels()
built = [kernel for kernel in every if kernel.signatures]
for kernel in built:
    names, scope = kernel.py_func.__code__.co_names, kernel.py_func.__globals__
    values = [scope[name] for name in names if name in scope]
    values += [vars(module).get(name) for module in values if ismodule(module) for name in names]
    built += [other for other in every if other not in built and any(other is value for value in values)]
print(len(every), *(f"{k.py_func.__module__}.{k.py_func.__name__}" for k in every if k not in built))
"""


def test_every_kernel_is_compiled_or_called_by_one_that_is():
    said, found = subprocess.check_output([sys.executable, "-c", PROGRAM], text=True).splitlines()
    count, *missed = found.split()
    assert "compiled" in said
    assert int(count) > 50
    assert missed == []
