"""A MkDocs hook that turns `math` fences into MathML, which browsers draw without a script."""

from typing import Any

from latex2mathml.converter import convert


def _formula(source: str, *args: Any, **kwargs: Any) -> str:
    return f'<div class="formula">{convert(source, display="block")}</div>'


def on_config(config: Any) -> None:
    fence = {"name": "math", "class": "formula", "format": _formula}
    config.mdx_configs["pymdownx.superfences"] = {"custom_fences": [fence]}
