"""What solvers and MATLAB write. Each format is known by its own marks, not by its extension."""

import json
import re
from decimal import Decimal
from typing import Any
from xml.etree import ElementTree

from iqp_fast._common.errors import IqpError
from iqp_fast._files.tables.numerals import PLAIN
from iqp_fast._files.tables.variables import Variables

_Pairs = list[tuple[str, float]]
# SCIP and QPLIB move a quadratic objective into a variable of its own.
_SCIP_AUXILIARIES = frozenset(["quadobjvar", "qmatrixvar", "nlobjvar", "objvar"])


def _number(value: Any) -> float:
    if not (type(value) in (int, float) or PLAIN.fullmatch(str(value))):
        raise IqpError(f"{value!r:.60} is not a number; correct it")
    return float(value)


def _refuse(status: str, failure: str = ".+") -> None:
    if found := re.search(failure, status, re.MULTILINE):
        raise IqpError(f"the file holds no solution: it says {found[0].strip()!r:.80}")


def _pairs(text: str, start: str, record: str, end: str = r"\Z", skipped: str = "$") -> _Pairs:
    """Read the lines from `start` to `end`. The groups of `record` are a name and a value."""
    if len(parts := re.split(start, text, maxsplit=1, flags=re.MULTILINE)) < 2:
        raise IqpError("the file lists no variables; it holds no solution, or is cut short")
    pairs, pattern = [], re.compile(rf"(?:{skipped}|$).*|{record}")
    for line in re.split(end, parts[-1], maxsplit=1, flags=re.MULTILINE)[0].split("\n"):
        if (found := pattern.fullmatch(line.strip())) is None:
            raise IqpError(f"the line {line.strip()!r:.80} is not a variable with its value")
        pairs += [(found["name"], _number(found["value"]))] if found["name"] else []
    return pairs


def _highs(text: str, variables: Variables) -> list[float]:
    _refuse(primal := text.partition("# Dual solution")[0], r"^(Infeasible|None)\s*$")
    count, more = [*re.findall(start := r"(?m)^# Columns (-?\d+)(.*)", primal), ("0", "")][0]
    is_sparse = int(count) <= 0 or "sparse" in more
    pairs = _pairs(primal, start, r"(?P<name>.+?) (?P<value>\S+)" + r" \d+" * is_sparse, "^#")
    if len(pairs) != abs(int(count)):
        raise IqpError(f"the file announces {abs(int(count))} columns, but lists {len(pairs)}")
    return variables.by_name(pairs, omits_zeros=is_sparse)


def _highs_table(text: str, variables: Variables) -> list[float]:
    _refuse(text, r"(?i)^Model status *:.*(infeasible|unbounded|error).*")
    line = r"\d+ +([A-Z]{2} +)?(\S+ +){2}(?P<value>\S+) +([-+.\de]+ +)?(Continuous +)?(?P<name>.+)"
    return variables.by_name(_pairs(text, r"^\s*Index Status.*", line, "^Rows"))


def _scip(text: str, variables: Variables) -> list[float]:
    _refuse(text, r"^\s*(no solution|=infeas=|solution status: (infeasible|unbounded)).*")
    record = r"(?P<name>\S+)\s+(?P<value>\S+)(\s+\(obj:.*\))?"
    foreign = _SCIP_AUXILIARIES - {*variables.keys}
    pairs = _pairs(text, r"\A", record, skipped="solution status:|objective value:|=obj=|#")
    return variables.by_name([it for it in pairs if it[0] not in foreign], omits_zeros=True)


def _cbc(text: str, variables: Variables) -> list[float]:
    _refuse(text.lstrip(), r"(?i)\A.*(infeasible|unbounded|no integer solution).*")
    pairs = _pairs(text, r"\A\s*.*", r"(\*\*\s*)?\d+\s+(?P<name>\S+)\s+(?P<value>\S+)\s+\S+")
    # Rows may come first; the count then starts again at the variables.
    counts = list(map(int, re.findall(r"\n[*\s]*(\d+)", text.lstrip())))
    first = next((k for k in range(1, len(counts)) if counts[k] <= counts[k - 1]), 0)
    return variables.by_name(pairs[first:], omits_zeros=True)


def _glpk(text: str, variables: Variables) -> list[float]:
    """Its report names the variables, and its raw format counts them."""
    _refuse(text, r"Status:.*(INFEASIBLE|UNDEFINED|UNBOUNDED|EMPTY).*|^s \w+ \d+ \d+ [^fo].*")
    if not (raw := re.search(start := r"(?m)^s (?:bas|ipt|mip) \d+ (\d+) .*", text)):
        text = re.sub(r"\n {12,}", " ", text)  # after a long name
        record = r"\d+\s+(?P<name>\S+)\s+((B|N[LUFS]|\*)\s+)?(?P<value>\S+).*"
        return variables.by_name(_pairs(text, r"No\. Column name.*\n[- ]+\n", record, r"^\s*$"))
    pairs = _pairs(text, start, r"j (?P<name>\d+) +([a-z] +)?(?P<value>\S+).*", "^e o f", "i |c")
    if len(pairs) != int(raw[1]) or any(int(j) != k for k, (j, _) in enumerate(pairs, 1)):
        raise IqpError(f"the file announces {raw[1]} columns, but does not list them in order")
    return variables.in_order([value for _, value in pairs])


def _xpress(text: str, variables: Variables) -> list[float]:
    if re.findall(r"^(NAME|ENDATA)\b", text, re.MULTILINE) != ["NAME", "ENDATA"]:
        raise IqpError("the file is cut short, or holds several Xpress solutions; write one")
    record = r"C\s+(?P<name>.+?)\s+(?P<value>\S+)"  # S, D and R are slacks, duals, reduced costs
    return variables.by_name(_pairs(text, r"^NAME.*", record, "^ENDATA", r"\*|[SDR]\s"))


def _cplex(header: Any, listed: Any, variables: Variables, *, omits_zeros: bool) -> list[float]:
    if header.get("primalFeasible") == "0" or not (listed or "objectiveValue" in header):
        _refuse(str(header.get("solutionStatusString") or "nothing feasible"))
    pairs = [(str(item.get("name", "")), _number(item.get("value"))) for item in listed]
    return variables.by_name(pairs, omits_zeros=omits_zeros)


def _xml(text: str, variables: Variables) -> list[float]:
    if "<!DOCTYPE" in text:  # its entities could expand without limit
        raise IqpError("the XML has a DOCTYPE, which no CPLEX solution has; remove it")
    root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text))
    if (count := len(list(root.iter("CPLEXSolution")))) != 1:
        raise IqpError(f"the XML holds {count} CPLEX solutions; write just one")
    header, listed = next((it.attrib for it in root.iter("header")), {}), [*root.iter("variable")]
    return _cplex(header, listed, variables, omits_zeros=header.get("writeLevel") == "3")


def _gurobi(data: dict[str, Any], variables: Variables) -> list[float]:
    if not (listed := data.get("Vars", [])) and "ObjVal" not in data["SolutionInfo"]:
        _refuse(f"Status {data['SolutionInfo'].get('Status')}")
    # With any tag, Gurobi lists the tagged alone; without, the nonzero.
    has_tags = any("VTag" in item or "CTag" in item for item in listed + data.get("Constrs", []))
    names = (str(it.get("VarName") or [*it.get("VTag", ()), ""][0]) for it in listed)
    pairs = [(name, _number(it.get("X"))) for name, it in zip(names, listed, strict=True)]
    return variables.by_name(pairs, omits_zeros=not has_tags)


def _without_repeats(members: list[tuple[str, Any]]) -> dict[str, Any]:
    Variables(names := [name for name, _ in members]).check(names)
    return dict(members)


def _json(text: str, variables: Variables, column: str | None) -> list[float]:
    data = json.loads(text, object_pairs_hook=_without_repeats)
    data = data[0] if isinstance(data, list) and len(data) == 1 else data
    if "SolutionInfo" in data:
        return _gurobi(data, variables)
    if "CPLEXSolution" in data:
        header, listed = (data["CPLEXSolution"].get(it, {}) for it in ("header", "variables"))
        return _cplex(header, listed, variables, omits_zeros=True)
    if column is not None and column not in data:
        raise IqpError(f"the JSON object has no member {column!r:.60}")
    inner = data[column] if column else next(iter(data.values())) if len(data) == 1 else None
    if isinstance(data := inner if isinstance(inner, dict | list) else data, list):
        return variables.in_order([_number(value) for value in data])
    if any(isinstance(value, dict | list) for value in data.values()):
        raise IqpError("the JSON is nested; give each name a number, or pick a member with column=")
    if data.keys() == set(map(str, range(len(data)))).difference(variables.keys):  # from pandas
        return variables.in_order([_number(data[str(k)]) for k in range(len(data))])
    return variables.by_name([(name, _number(value)) for name, value in data.items()])


def _matlab(text: str, variables: Variables) -> list[float]:
    """Read a displayed vector, with a common factor in front or its columns in several parts."""
    lines = [it.split() for it in re.sub(r"\A\s*\w+ =", "", text).split("\n") if it.strip()]
    factor = Decimal(lines.pop(0)[0] if lines[0][1:] == ["*"] else 1)
    rows = [line for line in lines if line[0] not in ("Column", "Columns")]
    if len(rows) > max(len(lines) - len(rows), 1) and any(len(row) > 1 for row in rows):
        raise IqpError("this is a matrix as MATLAB shows it; give one row or one column")
    values = [Decimal(str(_number(word))) * factor for row in rows for word in row]
    return variables.in_order(list(map(float, values)))


_FORMATS = {
    r"\s*Model status\s*$": _highs,
    r"\s*Columns\s+Index Status": _highs_table,
    r"\s*(#.*\n\s*)*(solution status:|objective value: +[-+.\de]+\s*$|=obj=|=infeas=)": _scip,
    r"\s*objvar[ \t]+[-+.\de]+\s*$": _scip,
    r"\s*\w[^\n,;\t]* - objective value": _cbc,
    r"\s*Problem:.*\s+Rows:|(c.*\n)*s (bas|ipt|mip) \d": _glpk,
    r"(\*.*\n|\s)*NAME\b.*\n(\*.*\n|\s)*?[ \t]C\s+\S.*\s\S+$": _xpress,
    r"\s*<(\?xml|CPLEXSolution)": _xml,
    r"\s*(\w+ =\s+)?(1\.0e[+-]\d+ \* *$|Columns 1 (through|to) )": _matlab,
}


def from_program(text: str, variables: Variables, column: str | None) -> list[float] | None:
    """Read JSON or a solver's solution, or return None if the text is in no known format."""
    found = [read for mark, read in _FORMATS.items() if re.match(mark, text[:4000], re.MULTILINE)]
    try:
        if re.match(r"\s*(\[\s*)?\{", text):
            return _json(text, variables, column)
        return found[0](text, variables) if found and column is None else None
    except (json.JSONDecodeError, ElementTree.ParseError, AttributeError, TypeError) as error:
        raise IqpError(f"this is not valid JSON or XML, as a solver writes it: {error}") from None
