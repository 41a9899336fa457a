"""A table with a row for each decision."""

import re
from itertools import pairwise

from iqp_fast._files.tables.body import read_body
from iqp_fast._files.tables.columns import Columns
from iqp_fast._files.tables.headings import REMARKS, is_label, unit_in
from iqp_fast._files.tables.layout import Layout
from iqp_fast._files.tables.numerals import holds_numbers, is_value
from iqp_fast._files.tables.titles import UNIT_HEADING, check_units, refuse_factor, unit_of_column


def _take_units(layout: Layout, matches: dict[int, str]) -> dict[int, str]:
    """From the heading, and the rows of text under it."""
    units = {j: unit_in(layout.heading[j], name) for j, name in matches.items()}
    while layout.below and not (row := layout.below[0]).is_comment:
        if not any(cells := list(map(row.at, matches))) or any(map(is_value, cells)):
            break
        for cell in cells:
            refuse_factor(cell, row.line)
        if any(re.match(r"[-+(]?\.?\d", cell) for cell in cells):
            break  # mistyped values
        units = {j: f"{unit} {row.at(j).strip('()[]-')}".strip() for j, unit in units.items()}
        del layout.below[0], layout.sample[0]
    return units


def _leads(heading: str, cells: list[str]) -> bool:
    """Whether a column that stands before the values is a label: text, or a count."""
    steps = [b - a for a, b in pairwise(int(it) for it in cells if re.fullmatch(r"\d{1,9}", it))]
    return not heading or not holds_numbers(cells) or (len(steps) > 1 and set(steps) == {1})


def read_across(layout: Layout) -> Columns:
    request, heading, is_single = layout.request, layout.heading, layout.request.is_single
    own = _take_units(layout, matches := request.names.among(heading))
    if request.picked is not None:
        layout.below = [row for row in layout.below if row[0] == request.picked]
    rest = {j: layout.column(j) for j in layout.free if j not in matches}
    labels = {j for j, cells in rest.items() if any(cells) and is_label(heading.at(j), cells)}
    is_unnamed = request.reads_variables and not (matches and request.variables.names)
    if is_unnamed and set(matches.values()).isdisjoint(request.keys):
        # The columns that are nothing else are the variables, in the model's order.
        places = [j for j in rest if heading.at(j) and j not in labels]
        places = places[places[:1] == [0] and any(rest[0]) and not holds_numbers(rest[0]) :]
        matches |= zip(places, request.variables.by_position(len(places)), strict=True)
    leading = (j for j in range(min(matches, default=heading.width)) if any(rest.get(j, ())))
    labels |= {j for j in leading if _leads(heading.at(j), rest[j]) or (is_single and not j)}
    kinds = [UNIT_HEADING, *[REMARKS] * is_single]  # a remark on one decision may state a factor
    stating_units = {j for j in rest if any(it.fullmatch(heading.at(j)) for it in kinds)}
    labels -= stating_units
    others = (j for j in sorted(rest.keys() - matches - labels) if heading.at(j) or any(rest[j]))
    unused = {heading.at(j) or f"column {j + 1}": holds_numbers(rest[j]) for j in others}
    numeric = request.places(matches, heading, unused)
    body = read_body(layout, numeric, [*labels, *stating_units])
    texts, lines = {j: body.texts(j) for j in body.codes}, body.lines.tolist()
    units = [("all", unit_of_column(heading[j], texts[j], lines), False) for j in stating_units]
    for k, j in enumerate(numeric):
        if matches[j] not in request.features:
            units.append((matches[j], own.get(j, ""), body.has_percent[k]))
        elif is_label(heading[j]):  # such as the hour
            texts[j] = [f"{value:.15g}" for value in body.numbers[:, k].tolist()]
            labels.add(j)
    stated = check_units(units, heading.line, is_single)
    names, cells = [matches[j] for j in numeric], [texts[j] for j in sorted(labels)]
    return Columns(names, body.numbers, [*map(heading.at, sorted(labels))], cells, lines, stated)
