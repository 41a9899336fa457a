"""Taking stock of an LP file, and giving stand-ins to the names that HiGHS would misread."""

import re

from iqp_fast._common.errors import IqpError
from iqp_fast._files.models.declared import Declared

_COMMENT = re.compile(r"\\\*[^\\]*\*\\|\\.*")
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
# Gurobi's names carry indices in brackets, which otherwise enclose the quadratic term.
_NAME = r"[^\s\d.+\-*/^<>=:\[\]][^\s+\-*^<>=:\[\]]*(?:\[[^\s\[\]^*]*\][^\s+\-*^<>=:\[\]]*)*"
_TOKEN = re.compile(rf"(\s*)(?:({_NAME})|({_NUMBER}|[<>=]+|\S))")
_SENSES = {
    start + end: start == "max"
    for start in ("min", "max")
    for end in ("", "imize", "imise", "imum")
}
_SECTIONS = {
    **dict.fromkeys(_SENSES, "objective"),
    **dict.fromkeys(("subject", "such", "st", "s.t.", "st."), "rows"),
    **dict.fromkeys(("bound", "bounds"), "bounds"),
    **dict.fromkeys(("gen", "general", "generals", "integer", "integers", "int"), "kinds"),
    **dict.fromkeys(("bin", "binary", "binaries", "semi", "semis", "sos"), "kinds"),
    "end": "end",
}
_INFINITIES = ("inf", "infinity")
_RESERVED = {*_SECTIONS, *_INFINITIES, "free", "to", "that", "nan"}

_Token = tuple[str, str, str]  # the space before it, and the token as a name or as anything else


def _is_keyword(tokens: list[_Token], k: int, section: str) -> bool:
    """Say if a reserved word stands where no variable or label can."""
    word, before = tokens[k][1].lower(), "".join(tokens[k - 1][1:]).lower() if k else ""
    space, name, other = tokens[k + 1] if k + 1 < len(tokens) else ("\n", "", "")
    if other == ":" and "\n" not in space:
        return False
    if word in ("to", "that"):
        return before in ("subject", "such")
    if word == "free":
        return section == "bounds" and bool(tokens[k - 1][1]) and "\n" not in tokens[k][0]
    if word in _INFINITIES:
        follows = before in ("+", "-") and k > 1 and tokens[k - 2][2][:1] in ("<", ">", "=")
        return section == "bounds" or follows or before[:1] in ("<", ">", "=")
    if word in ("subject", "such"):
        return name.lower() in ("to", "that")
    is_operand = (
        before in ("+", "-", "*", "[")
        or before[:1] in ("<", ">", "=")
        or other[:1] in ("<", ">", "=", "^", "*")
    )
    is_operand |= "\n" not in space and name.lower() == "free"
    is_operand |= (
        k > 0
        and "\n" not in tokens[k][0]
        and (before == ":" or (section == "objective" and not tokens[k - 1][1]))
    )
    return word in _SECTIONS and not is_operand and (word in _SENSES) == (k == 0)


def _left_bound(tokens: list[_Token], k: int) -> tuple[int, tuple[float, bool]] | None:
    """For a row like `2 <= x + y <= 5` at token k, return x's place, 2, and if 2 is the lower."""
    sign_at = k + 1 + (tokens[k][2] in ("+", "-"))
    bound = "".join(name + other for _, name, other in tokens[k:sign_at])
    if not re.fullmatch(rf"(?i)[+-]?({_NUMBER}|inf(inity)?)", bound):
        return None
    sign, second, has_variable = "", "", False
    for j in range(sign_at, len(tokens)):
        space, name, other = tokens[j]
        if j == sign_at:
            sign = other.strip("=")
        elif other[:1] in tuple(":<>=") or ("\n" in space and not has_variable):
            second = other.strip("=") if has_variable else ""  # `0 >= 5` is a row of its own
            break
        has_variable |= bool(name)
    is_range = sign in ("<", ">") and second == sign
    return (sign_at + 1, (float(bound), sign == "<")) if is_range else None


def declared_lp(text: str) -> Declared:
    text = _COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    tokens: list[_Token] = _TOKEN.findall(text.rstrip())
    if not tokens or tokens[0][1].lower() not in _SENSES:
        raise IqpError(
            "this is not a complete, valid LP file: it must begin with Minimize or Maximize"
        )
    prefix = "n_"
    while prefix in text:
        prefix += "_"
    stand_ins: dict[str, str] = {}
    variables, pieces = set(), []
    section, row_count, row_start, skipped_to = "", 0, 0, 0
    left_bounds: dict[int, tuple[float, bool]] = {}
    for k, (space, name, other) in enumerate(tokens):
        if section == "rows" and k == row_start and (left := _left_bound(tokens, k)):
            skipped_to, left_bounds[row_count] = left
        if k < skipped_to:
            pieces.append(space)
            continue
        if section == "end":
            raise IqpError(f"{name or other!r:.60} follows End; remove it, or make it a comment")
        is_reserved = name.lower() in _RESERVED
        if is_reserved and _is_keyword(tokens, k, section):
            section = _SECTIONS.get(name.lower(), section)
            row_start = row_start if name.lower() in _INFINITIES else k + 1
        elif other == ":":
            row_start = k + 1
        elif name:
            if re.match(r",\d", name) and not space:
                raise IqpError(f"{tokens[k - 1][2] + name!r:.60} has a decimal comma; use a point")
            if k + 1 == len(tokens) or tokens[k + 1][2] != ":":
                variables.add(name)
            if (
                is_reserved
                or "[" in name
                or not name.isascii()
                or name[:3].lower() in ("inf", "nan")
            ):
                name = stand_ins.setdefault(name, f"{prefix}{len(stand_ins)}_")
        elif section == "rows" and other[0] in "<>=":
            row_count += 1
            row_start = k + 2 + any(token[2] in ("+", "-") for token in tokens[k + 1 : k + 2])
        pieces.append(space + name + other)
    if section != "end":
        raise IqpError("this is not a complete, valid LP file: it does not close with End")
    return Declared(
        text="".join(pieces) + "\n",
        real_names={stand_in: name for name, stand_in in stand_ins.items()},
        variables=variables,
        row_count=row_count,
        left_bounds=left_bounds,
        maximize=_SENSES[tokens[0][1].lower()],
    )
