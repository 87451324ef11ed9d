"""Run the examples in some pages of the manual, and write their output and pictures back into the manual.

    python docs/tools/run_pages.py docs/tutorial.md docs/venues.md

The tests run every page in the same way, and change nothing.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
from contextlib import chdir, suppress
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"(?ms)^```(python|console|toml)\n(.*?)^```")
ESCAPES = re.compile(r"\x1b\[[0-9;]*m|\r| +(?=\r?$)", re.MULTILINE)


def run_page(page: Path) -> str:
    """In the working folder. Gives the page with fresh output. A TOML block that begins `# NAME` is saved as NAME."""
    names = {"__name__": "example"}

    def run(block: re.Match) -> str:
        language, text = block.groups()
        if language == "python":
            exec(compile(text, str(page), "exec"), names)
        elif language == "toml" and (named := re.match(r"# (\S+\.toml)\n", text)):
            Path(named[1]).write_text(text, encoding="utf-8")
        elif language == "console":
            text = "".join(f"$ {line}\n{printed_by(line)}" for line in re.findall(r"(?m)^\$ (.*)", text))
        return f"```{language}\n{text}```"

    return BLOCK.sub(run, page.read_text(encoding="utf-8"))


def printed_by(command: str) -> str:
    """Its notes, and then its result as a terminal shows it."""
    import pty

    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    settings = os.environ | {"PATH": path, "COLUMNS": "110", "NO_COLOR": "1", "TERM": "xterm"}
    (screen, terminal), result = pty.openpty(), b""
    with tempfile.TemporaryFile() as said:
        line = command.replace("docs/", f"'{DOCS}'/")
        process = subprocess.Popen(line, shell=True, stdout=terminal, stderr=said, env=settings)
        os.close(terminal)
        with suppress(OSError):  # how a terminal says that it has closed
            while chunk := os.read(screen, 4096):
                result += chunk
        os.close(screen)
        failed = process.wait()
        said.seek(0)
        notes = (textwrap.fill(note, 100, subsequent_indent="  ") for note in said.read().decode().splitlines())
        text = "".join(f"{note}\n" for note in notes) + result.decode()
    if failed:
        raise RuntimeError(f"{command} failed:\n{text}")
    return ESCAPES.sub("", ESCAPES.sub("", text))


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]]:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            page.write_text(run_page(page), encoding="utf-8")
            for picture in Path().glob("*.png"):
                shutil.copy(picture, DOCS / "pictures")
