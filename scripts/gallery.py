"""Runs every demo on 1 and 2 ranks, and writes docs/gallery.md with their pictures."""

from __future__ import annotations

import ast
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
PICTURES = ROOT / "docs" / "images" / "gallery"
HEADING = """# Gallery

Each demo is a short script that prints what it found, and writes its picture under `results/`:

```text
mpiexec -n 2 python demos/NAME.py
```

`make gallery` runs them all on 1 and 2 ranks, and writes this page."""


def section(demo: Path) -> str:
    caption = (ast.get_docstring(ast.parse(demo.read_text())) or "").partition("\n")[0]
    parts = [f"## {demo.name}", caption]
    with tempfile.TemporaryDirectory() as folder:
        for ranks in ("1", "2"):
            command = [Path(sys.executable).with_name("mpiexec"), "-n", ranks, sys.executable, demo]
            subprocess.run(command, cwd=folder, check=True, timeout=300)
        for file in sorted(Path(folder).glob("results/**/*.png"))[:1]:
            picture = Image.open(file).convert("RGB")
            picture.thumbnail((1000, 1000))
            picture.quantize(128).save(PICTURES / f"{demo.stem}.png", optimize=True)
            parts.append(f"![{caption}](images/gallery/{demo.stem}.png)")
    return "\n\n".join(parts)


PICTURES.mkdir(parents=True, exist_ok=True)
sections = map(section, sorted(ROOT.glob("demos/*.py")))
(ROOT / "docs" / "gallery.md").write_text("\n\n".join([HEADING, *sections]) + "\n")
