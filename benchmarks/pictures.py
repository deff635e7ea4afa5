"""Draws the README's animation and the tutorial's pictures: `make pictures`.

The last chapter's picture needs the Nav2 bag that DDF_FUSION_NAV2_BAG names.
"""

import io
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from PIL import Image

from benchmarks import PICTURES
from support.browser import open_browser
from support.commands import DDF_FUSION, NAV2_BAG, ROOT

_SHOW = """
const slider = document.getElementById("time");
slider.value = Math.round(arguments[0] * slider.max);
slider.dispatchEvent(new Event("input"));
"""
# The animation shows this part of the run in so many frames, each for so many milliseconds.
_PART, _FRAMES, _MILLISECONDS = (0.7, 1.0), 90, 80


def _command(folder: Path, *words: object) -> None:
    subprocess.run([*DDF_FUSION, *map(str, words)], cwd=folder, check=True)


def _frames(browser: Any, report: Path, fractions: Iterable[float]) -> Iterator[Image.Image]:
    """Yield the playback's picture at some fractions of the run."""
    browser.get(report.as_uri())
    for fraction in fractions:
        browser.execute_script(_SHOW, fraction)
        shot = browser.find_element("id", "picture").screenshot_as_png
        yield Image.open(io.BytesIO(shot)).convert("RGB")


def _animate(browser: Any, report: Path) -> None:
    first, last = _PART
    fractions = (first + (last - first) * n / _FRAMES for n in range(_FRAMES))
    frames = [f.crop((0, 0, f.width, 0.8 * f.height)) for f in _frames(browser, report, fractions)]
    palette = frames[-1].quantize(48, Image.Quantize.FASTOCTREE)
    head, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    options = {"duration": _MILLISECONDS, "loop": 0, "optimize": True}
    head.save(PICTURES / "warehouse.gif", save_all=True, append_images=rest, **options)


def main() -> None:
    """Run the tutorial's commands, and take a picture of each result."""
    subprocess.run([sys.executable, ROOT / "examples/naive_fusion.py"], cwd=PICTURES, check=True)
    with tempfile.TemporaryDirectory() as name, open_browser() as browser:
        folder = Path(name)
        for scenario in ("two_robots", "convoy4", "warehouse", "depot"):
            _command(folder, "demo", scenario, "--speed", 0)
            (frame,) = _frames(browser, folder / f"{scenario}.demo.html", [0.9])
            frame.save(PICTURES / f"{scenario}.png", optimize=True)
        _animate(browser, folder / "warehouse.demo.html")
        if NAV2_BAG.exists():
            _command(folder, "init", NAV2_BAG, "--out", "team.yaml")
            _command(folder, "replay", "team.yaml", NAV2_BAG, "--report", "bag.html")
            browser.get((folder / "bag.html").as_uri())
            tracks = browser.find_element("xpath", "//section[h2='Paths']/*[name()='svg']")
            browser.execute_script("arguments[0].scrollIntoView()", tracks)
            tracks.screenshot(str(PICTURES / "nav2_bag.png"))


if __name__ == "__main__":
    main()
