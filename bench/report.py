"""Markdown tables, printed as they grow and kept for the report file."""

import os
import platform
from dataclasses import dataclass, field
from importlib.metadata import packages_distributions, version
from pathlib import Path

from threadpoolctl import threadpool_info

_PACKAGES = ("numpy", "scipy", "cvxpy", "scs", "clarabel", "invopt", "daqp", "piqp", "cvxpylayers")


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{float(f'{seconds:.3g}'):g} s"


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB"


@dataclass
class Report:
    folder: Path
    long: bool
    lines: list[str] = field(default_factory=list)

    def say(self, text: str) -> None:
        print(text, flush=True)
        self.lines.append(text)

    def table(self, title: str, *columns: str) -> None:
        self.say(f"\n## {title}\n")
        self.row(*columns)
        self.say("|---" * len(columns) + "|")

    def row(self, *cells: object) -> None:
        self.say("| " + " | ".join(map(str, cells)) + " |")

    def describe_machine(self) -> None:
        libraries = {
            f"{info['internal_api']} {info['version']} ({info.get('architecture', 'any')} kernel, "
            f"{info['num_threads']} threads)"
            for info in threadpool_info()
            if info["user_api"] == "blas"
        }
        owners = packages_distributions()  # CVXPY comes under two names
        packages = [f"{name} {version(owners[name][0])}" for name in _PACKAGES if name in owners]
        self.say(f"{platform.machine()}, {os.cpu_count()} cores; {'; '.join(sorted(libraries))}")
        self.say(f"Python {platform.python_version()}, {', '.join(packages)}")

    def save(self) -> None:
        (self.folder / "report.md").write_text("\n".join(self.lines) + "\n", encoding="utf-8")
