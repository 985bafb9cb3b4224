"""Run a page's code samples in the current folder, from top to bottom, as a reader would.

Usage: python samples.py PAGE

A block with a title, such as ```python title="mine.py", is a file, and is saved first. The `python`
blocks share their names. Each `sh` block must succeed, and each `toml` block must be a study.
Blocks that need a cluster or `make` have no language, and are not run.
"""

import re
import subprocess
import sys
from pathlib import Path

BLOCK = re.compile(r'(?ms)^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$')


def samples(page: Path) -> list[tuple[str, str, str]]:
    """The language, the title and the text of each block that is saved or run."""
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [block for block in blocks if block[1] or block[0] in ("python", "sh", "toml")]


def as_python(language: str, text: str) -> str:
    if language == "sh":
        return f"__import__('subprocess').run(['sh', '-ec', {text!r}], check=True)"
    if language == "toml":
        write = f"__import__('pathlib').Path('sample.toml').write_text({text!r}, encoding='utf-8')"
        return f"{write}\nassert __import__('sweep').Study.from_toml('sample.toml').size > 1"
    return text


def script(page: Path, folder: Path) -> Path:
    """Save the page's files in `folder`, and beside them a script that runs its other blocks."""
    blocks = samples(page)
    for _, title, text in blocks:
        if title:
            (folder / title).write_text(text, encoding="utf-8")
    steps = [as_python(language, text) for language, title, text in blocks if not title]
    path = folder / "samples_of_the_page.py"
    path.write_text("\n".join(steps), encoding="utf-8")
    return path


if __name__ == "__main__":
    sys.exit(subprocess.run([sys.executable, script(Path(sys.argv[1]), Path())]).returncode)
