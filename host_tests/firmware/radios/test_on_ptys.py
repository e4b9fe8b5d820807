"""The supervised drivers against simulators on pseudo-terminals, in real time."""

import contextlib
import itertools
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from wmbridge_tools import simulators
from wmbridge_tools.simulators.meters import Building

SCRIPT = Path(__file__).parents[2] / "on_micropython" / "radios_on_ptys.py"
TYPES = ("im871a", "mip", "range_extender")


@pytest.fixture(params=["cpython", "micropython"])
def run_script(request, tmp_path):
    if request.param == "micropython":
        micropython = request.getfixturevalue("micropython")
        return lambda *args: micropython(SCRIPT, *args, heap="160k")
    return lambda *args: subprocess.check_output([sys.executable, SCRIPT, *map(str, args)], cwd=tmp_path, text=True)


def test_three_flooded_radios_at_once_deliver_every_telegram_in_order(run_script):
    sent = list(itertools.islice(Building(30), 1500))
    with contextlib.ExitStack() as stack, ThreadPoolExecutor() as threads:
        modules = {name: stack.enter_context(simulators.on_pty(name)) for name in TYPES}
        for module in modules.values():
            threads.submit(module.play, sent)
        output = run_script(len(sent) * len(TYPES), *(f"{name}={module.path}" for name, module in modules.items()))
    for name in TYPES:
        heard = [line.split()[2:] for line in output.splitlines() if line.startswith(f"heard {name} ")]
        assert heard == [[each.telegram.hex(), str(each.rssi_dbm)] for each in sent]
