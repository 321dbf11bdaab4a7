"""Draw the manual's figures from its own examples: `python docs/draw_figures.py [PAGE...]`.

A page's picture is the last figure that the Python code above it draws.
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

DOCS = Path(__file__).resolve().parent
PICTURE = re.compile(r"^!\[.*\]\((.*\.png)\)", re.MULTILINE)
CODE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
DOTS_PER_INCH = 90
COLOURS = 128  # A palette makes the files several times smaller.


def draw(page: Path) -> None:
    text = page.read_text("utf-8")
    picture = PICTURE.search(text)
    if picture is None:
        return
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        exec("\n".join(CODE.findall(text[: picture.start()])), {})
    drawn = io.BytesIO()
    plt.savefig(drawn, dpi=DOTS_PER_INCH, bbox_inches="tight")
    plt.close("all")
    Image.open(drawn).convert("RGB").quantize(COLOURS).save(page.parent / picture[1], optimize=True)


if __name__ == "__main__":
    plt.switch_backend("agg")
    named = [Path(name).resolve() for name in sys.argv[1:]]
    for page in named or [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]:
        print(page.name, flush=True)
        draw(page)
