"""A screenshot of the demo's report. Run `python -m docs.figures.report`."""

import io
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

from benchmarks.report import open_browser


def screenshot(report: Path) -> Image.Image:
    """The header, the incidents, and the overlay of the worst one that has several series."""
    with open_browser() as browser:
        page = browser.new_page(viewport={"width": 1100, "height": 1400}, device_scale_factor=1.5)
        page.goto(report.as_uri())
        page.locator("#incidents tbody tr:not(:has(td:nth-child(7):text-is('1')))").first.click()
        page.wait_for_selector("#overlay .xtick text")
        page.mouse.move(0, 0)
        card = page.locator("#overview").bounding_box()
        clip = {"x": 0, "y": 0, "width": 1100, "height": card["y"] + card["height"] + 12}
        return Image.open(io.BytesIO(page.screenshot(clip=clip))).convert("RGB")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([Path(sys.executable).with_name("ssd"), "demo"], cwd=folder, check=True)
        image = screenshot(Path(folder) / "report.html")
    few_colours = image.quantize(255, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    few_colours.save(Path(__file__).parents[1] / "images" / "report.png", optimize=True)


if __name__ == "__main__":
    main()
