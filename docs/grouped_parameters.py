"""A Griffe extension that keeps parameters together where a docstring lists them so.

Griffe would repeat the text for each, with the type and the default of the first.
"""

from itertools import groupby
from typing import Any

import griffe


def _joined(group: list[griffe.DocstringParameter], text: str) -> griffe.DocstringParameter:
    names = ", ".join(own.name for own in group)
    annotation = group[0].annotation if f"\n{names} : " in text else None
    return griffe.DocstringParameter(names, description=group[0].description, annotation=annotation)


class GroupedParameters(griffe.Extension):
    def on_object(self, *, obj: griffe.Object, **kwargs: Any) -> None:
        if obj.docstring is None:
            return
        for section in obj.docstring.parsed:
            if isinstance(section, griffe.DocstringSectionParameters):
                groups = groupby(section.value, lambda own: own.description)
                section.value = [_joined(list(own), obj.docstring.value) for _, own in groups]
