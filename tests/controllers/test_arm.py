"""The fuel cell's exported controller on a Cortex-M7, which QEMU imitates."""

import re
import subprocess
from pathlib import Path

import pytest

import pemfc_gym
from controllers import export, pemfc
from nsvb_sklearn import NARX

BOARD = Path(__file__).parent / "arm"
FLAGS = """-mcpu=cortex-m7 -mthumb -mfloat-abi=hard -mfpu=fpv5-d16 -std=c99 -O2 -ffunction-sections
-fdata-sections -Wl,--gc-sections --specs=nano.specs --specs=rdimon.specs -nostartfiles"""
QEMU = "qemu-system-arm -M mps2-an500 -nographic -semihosting -nic none -kernel"
TEXT = """model = "model.json"
[controller]
reference = [336.15, 343.15]
u_min = 0
u_max = [60, 2]
manipulated = ["coolant_flow", "air_flow"]
y_min = 333.15
y_max = 353.15
"""


def output(*command):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE}
    return subprocess.run(command, text=True, timeout=300, check=True, **pipes).stdout


@pytest.mark.slow
def test_the_self_test_passes_in_256_kb_of_flash_and_128_kb_of_ram(tmp_path):
    """The linker's script holds the program to those sizes, and ``start.c`` the stack."""
    log = pemfc.run_experiment(0)
    model = NARX(sample_time=0.1).fit(log[pemfc_gym.INPUTS], log[pemfc_gym.OUTPUTS])
    model.save(tmp_path / "model.json")
    (tmp_path / "controller.toml").write_text(TEXT, encoding="utf-8")
    stated = export(tmp_path / "controller.toml", tmp_path / "c")

    sources = [path for path in (tmp_path / "c").rglob("*.c") if path.name != "example.c"]
    board, program = ["-T", BOARD / "board.ld", BOARD / "start.c"], tmp_path / "test.elf"
    output("arm-none-eabi-gcc", *FLAGS.split(), *board, *sources, "-lm", "-o", program)
    said = output(*QEMU.split(), program)
    code, data, zeros = map(int, output("arm-none-eabi-size", program).split()[6:9])
    print(f"{said}flash: {code + data} bytes\nstatic RAM: {data + zeros} bytes")
    assert said.startswith("passed")
    assert int(re.search(r"stack: (\d+)", said)[1]) < 1000 * stated["stack"]
    assert (data + zeros) / 1000 == pytest.approx(stated["controller"] + stated["scratch"], rel=0.1)
