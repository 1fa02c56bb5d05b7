"""Which GPIO chip is taken when none is named. kernel/test_spi.py finds one through the real driver."""

import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest

from thermdec.ports import spi


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["gpio-brcmstb@107d508500", None, "gpio-brcmstb@107d517c00", "gpio-brcmstb@107d517c20", "pinctrl-rp1"], 4),
        (["pinctrl-rp1", "gpio-brcmstb@107d508500"], 0),
        (["raspberrypi-exp-gpio", "pinctrl-bcm2711"], 1),
        (["tegra234-gpio-aon", "tegra234-gpio"], 1),
        (["max77620-gpio", "tegra-gpio"], 1),
        (["unknown", "another"], 0),
        ([], 0),
    ],
)
def test_the_header_is_found_by_its_label(labels, expected, tmp_path, monkeypatch):
    def chip(path):
        if not (label := Path(path).read_text()):
            raise PermissionError
        return nullcontext(SimpleNamespace(get_info=lambda: SimpleNamespace(label=label)))

    for number, label in enumerate(labels):
        (tmp_path / f"gpiochip{number}").write_text(label or "")
    monkeypatch.setattr(spi, "DEV", tmp_path)
    monkeypatch.setitem(sys.modules, "gpiod", SimpleNamespace(Chip=chip))
    assert spi.header_chip() == str(tmp_path / f"gpiochip{expected}")
