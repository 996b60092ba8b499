"""Redraw the pictures of the gallery and the tutorials by running their code.

python docs/tools/pictures.py [PAGE ...]
"""

import contextlib
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

DOCS = Path(__file__).resolve().parents[1]


def redraw(page: Path) -> None:
    """Run `page` in an empty folder, and store each picture that it both writes and shows, in few colours."""
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        names = {"__name__": "__main__"}
        for block in re.findall(r"^```python\n(.*?)^```$", text, re.MULTILINE | re.DOTALL):
            exec(block, names)
            plt.close("all")
        for link in re.findall(r"!\[[^]]*]\(([^)]+\.png)\)", text):
            with Image.open(Path(link).name) as picture:
                few = picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1)
            few.save(page.parent / link, optimize=True)


if __name__ == "__main__":
    for page in sys.argv[1:] or [DOCS / "gallery.md", *sorted(DOCS.glob("tutorials/*.md"))]:
        redraw(Path(page).resolve())
