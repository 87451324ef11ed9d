"""Simulators and scorers that are not part of this project, from a folder that the user gives."""

import argparse
import importlib.util
import sys
from functools import cache
from pathlib import Path
from types import ModuleType


@cache
def tool(folder: Path, name: str) -> ModuleType:
    if not (path := folder / f"{name}.py").is_file():
        raise SystemExit(
            f"There is no {path.name} in {folder}. It is not part of edbayes: give its folder as --tools, "
            "or see 'Running the studies' in docs/validation.md for what runs without it."
        )
    spec = importlib.util.spec_from_file_location(name, path)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def add_tools_option(parser: argparse.ArgumentParser, name: str, required: bool = False) -> None:
    about = f"the folder of {name}.py, which is not part of this project"
    parser.add_argument("--tools", type=Path, required=required, help=about)


def say_left_out(part: str) -> None:
    print(f"Left out, for want of --tools: {part}.", flush=True)
