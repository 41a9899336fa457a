"""What solvers and MATLAB write. Each format is known by its own marks, not by its extension."""

import json
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any
from xml.etree import ElementTree

from iqp_fast._common.errors import IqpError
from iqp_fast._files.tables.numerals import PLAIN
from iqp_fast._files.tables.variables import Variables

# SCIP and QPLIB move a quadratic objective into a variable of its own.
_SCIP_AUXILIARIES = ("quadobjvar", "qmatrixvar", "nlobjvar", "objvar")


def _number(value: Any) -> float:
    if isinstance(value, bool) or not (
        isinstance(value, int | float) or PLAIN.fullmatch(str(value))
    ):
        raise IqpError(f"{value!r:.60} is not a number; correct it")
    return float(value)


def _no_solution(line: str) -> IqpError:
    return IqpError(f"the file holds no solution: it says {line.strip()!r:.80}")


def _records(lines: list[str], pattern: str) -> list[re.Match[str]]:
    compiled, records = re.compile(pattern), []
    for line in filter(str.strip, lines):
        if (record := compiled.fullmatch(line.strip())) is None:
            raise IqpError(f"the line {line.strip()!r:.80} is not a variable with its value")
        records.append(record)
    return records


def _pairs(records: list[re.Match[str]]) -> list[tuple[str, float]]:
    return [(record["name"], _number(record["value"])) for record in records]


def _section(text: str, start: str, end: str) -> tuple[re.Match[str], list[str]]:
    if (heading := re.search(start, text, re.MULTILINE)) is None:
        raise IqpError("the file lists no variables; it holds no solution, or is cut short")
    body = re.split(end, text[heading.end() :], maxsplit=1, flags=re.MULTILINE)[0]
    return heading, body.split("\n")


def _highs(text: str, variables: Variables) -> list[float]:
    primal = text.partition("# Dual solution")[0]
    if status := re.search(r"^(Infeasible|None)\s*$", primal, re.MULTILINE):
        raise _no_solution(status[0])
    heading, lines = _section(primal, r"^# Columns (-?\d+)(.*)", "^#")
    is_sparse = heading[1].startswith("-") or "sparse" in heading[2] or heading[1] == "0"
    index = r" \d+" if is_sparse else ""
    pairs = _pairs(_records(lines, r"(?P<name>.+?) (?P<value>\S+)" + index))
    if len(pairs) != abs(int(heading[1])):
        raise IqpError(f"the file announces {abs(int(heading[1]))} columns, but lists {len(pairs)}")
    return variables.by_name(pairs, omits_zeros=is_sparse)


def _highs_table(text: str, variables: Variables) -> list[float]:
    if status := re.search(r"^Model status *:.*(infeasible|unbounded|error).*", text, re.I | re.M):
        raise _no_solution(status[0])
    _, lines = _section(text, r"^\s*Index Status.*", "^Rows")
    record = (
        r"\d+\s+(?:[A-Z]{2}\s+)?\S+\s+\S+\s+(?P<value>\S+)\s+"
        r"(?:[-+.\de]+\s+)?(?:Continuous\s+)?(?P<name>.+)"
    )
    return variables.by_name(_pairs(_records(lines, record)))


def _scip(text: str, variables: Variables) -> list[float]:
    lines = text.split("\n")
    for line in lines[:3]:
        if re.match(r"no solution|=infeas=|solution status: (infeasible|unbounded)", line.strip()):
            raise _no_solution(line)
    body = [
        line
        for line in lines
        if not re.match(r"\s*(solution status:|objective value:|=obj=|#)", line)
    ]
    pairs = _pairs(_records(body, r"(?P<name>\S+)\s+(?P<value>\S+)(?:\s+\(obj:.*\))?"))
    in_model = [
        pair for pair in pairs if pair[0] in variables.known or pair[0] not in _SCIP_AUXILIARIES
    ]
    return variables.by_name(in_model, omits_zeros=True)


def _cbc(text: str, variables: Variables) -> list[float]:
    status, *lines = text.lstrip().split("\n")
    if re.search("infeasible|unbounded|no integer solution", status, re.IGNORECASE):
        raise _no_solution(status)
    records = _records(lines, r"(?:\*\*\s*)?(?P<index>\d+)\s+(?P<name>\S+)\s+(?P<value>\S+)\s+\S+")
    # Rows may come first; the count then starts again at the variables.
    restarts = [
        k
        for k in range(1, len(records))
        if int(records[k]["index"]) <= int(records[k - 1]["index"])
    ]
    return variables.by_name(_pairs(records[restarts[0] if restarts else 0 :]), omits_zeros=True)


def _check_glpk_status(text: str) -> None:
    if status := re.search(r"Status:.*(INFEASIBLE|UNDEFINED|UNBOUNDED|EMPTY).*", text):
        raise _no_solution(status[0])


def _glpk_report(text: str, variables: Variables) -> list[float]:
    _check_glpk_status(text)
    _, lines = _section(text, r"^\s*No\. Column name.*\n[- ]+\n", r"^\s*$")
    unwrapped = re.sub(r"\n {12,}", " ", "\n".join(lines)).split("\n")  # after a long name
    record = r"\d+\s+(?P<name>\S+)\s+(?:(?:B|N[LUFS]|\*)\s+)?(?P<value>\S+).*"
    return variables.by_name(_pairs(_records(unwrapped, record)))


def _glpk_raw(text: str, variables: Variables) -> list[float]:
    _check_glpk_status(text)
    heading, lines = _section(text, r"^s (bas|ipt|mip) \d+ (\d+) (\w).*", r"^e o f")
    if heading[3] not in "fo":
        raise _no_solution(heading[0])
    record = r"j (?P<name>\d+) +(?:[a-z] +)?(?P<value>\S+).*"  # with a basis, a status comes first
    pairs = _pairs(_records([line for line in lines if not line.startswith(("i ", "c"))], record))
    if len(pairs) != int(heading[2]) or any(int(j) != k for k, (j, _) in enumerate(pairs, 1)):
        raise IqpError(f"the file announces {heading[2]} columns, but does not list them in order")
    return variables.in_order([value for _, value in pairs])


def _cplex(text: str, variables: Variables) -> list[float]:
    if "<!DOCTYPE" in text:  # its entities could expand without limit
        raise IqpError("the XML has a DOCTYPE, which no CPLEX solution has; remove it")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text))
    except ElementTree.ParseError as error:
        raise IqpError(f"this is not valid XML: {error}") from None
    solutions = list(root.iter("CPLEXSolution"))
    if len(solutions) != 1:
        raise IqpError(f"the XML holds {len(solutions)} CPLEX solutions; write just one")
    header = next((found.attrib for found in solutions[0].iter("header")), {})
    listed = [found.attrib for found in solutions[0].iter("variable")]
    return _cplex_values(header, listed, variables, omits_zeros=header.get("writeLevel") == "3")


def _cplex_values(
    header: dict[str, Any], listed: list[dict[str, Any]], variables: Variables, *, omits_zeros: bool
) -> list[float]:
    if header.get("primalFeasible") == "0":
        raise _no_solution(str(header.get("solutionStatusString", "primalFeasible=0")))
    pairs = [(str(item.get("name", "")), _number(item.get("value"))) for item in listed]
    return variables.by_name(pairs, omits_zeros=omits_zeros)


def _xpress(text: str, variables: Variables) -> list[float]:
    """Read an Xpress solution, whose slacks, duals and reduced costs have other letters than C."""
    if (count := len(re.findall(r"^NAME\b", text, re.MULTILINE))) > 1:
        raise IqpError(f"the file holds {count} Xpress solutions; write just one")
    if not re.search(r"^ENDATA", text, re.MULTILINE):
        raise IqpError("the Xpress solution does not close with ENDATA; it is cut short")
    _, lines = _section(text, r"^\s*NAME.*", "^ENDATA")
    body = [line for line in lines if not line.startswith("*")]
    records = _records(body, r"(?P<kind>[CSDR])\s+(?P<name>.+?)\s+(?P<value>\S+)")
    return variables.by_name(_pairs([record for record in records if record["kind"] == "C"]))


def _require_objects(parts: list[Any], what: str) -> None:
    if not all(
        isinstance(part, list) and all(isinstance(item, dict) for item in part) for part in parts
    ):
        raise IqpError(f"the JSON is not as {what} writes it")


def _docplex(solution: Any, variables: Variables) -> list[float]:
    _require_objects([[solution]], "DOcplex")
    header, listed = solution.get("header", {}), solution.get("variables", [])
    _require_objects([[header], listed], "DOcplex")
    if not listed and "objectiveValue" not in header:
        raise _no_solution("no variables")
    return _cplex_values(header, listed, variables, omits_zeros=True)


def _without_repeats(members: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in members:
        if name in found:
            raise IqpError(f"the file repeats {name!r:.60}; name each variable once")
        found[name] = value
    return found


def _gurobi(data: dict[str, Any], variables: Variables) -> list[float]:
    info, listed, rows = data["SolutionInfo"], data.get("Vars", []), data.get("Constrs", [])
    _require_objects([listed, rows, [info]], "Gurobi")
    if not listed and "ObjVal" not in info:
        raise _no_solution(f"Status {info.get('Status')}")
    # With any tag, Gurobi lists the tagged alone; without, the nonzero.
    has_tags = any("VTag" in item or "CTag" in item for item in listed + rows)
    names = [item.get("VarName") or next(iter(item.get("VTag") or ()), "") for item in listed]
    pairs = [(str(name), _number(item.get("X"))) for name, item in zip(names, listed, strict=True)]
    return variables.by_name(pairs, omits_zeros=not has_tags)


def from_json(text: str, variables: Variables, column: str | None) -> list[float]:
    data = json.loads(text, object_pairs_hook=_without_repeats)
    if isinstance(data, dict) and "SolutionInfo" in data:
        return _gurobi(data, variables)
    while isinstance(data, list) and len(data) == 1 and isinstance(data[0], dict | list):
        data = data[0]
    if isinstance(data, dict) and "CPLEXSolution" in data:
        return _docplex(data["CPLEXSolution"], variables)
    if isinstance(data, dict) and column is not None:
        if column not in data:
            raise IqpError(f"the JSON object has no member {column!r:.60}")
        data = data[column]
    elif (
        isinstance(data, dict)
        and len(data) == 1
        and isinstance(inner := next(iter(data.values())), dict | list)
    ):
        data = inner
    if isinstance(data, list):
        return variables.in_order([_number(value) for value in data])
    if not isinstance(data, dict) or any(isinstance(value, dict | list) for value in data.values()):
        raise IqpError(
            "the JSON is nested; give one number for each name, or pick a member with column="
        )
    if data.keys() == {str(k) for k in range(len(data))} and not data.keys() & variables.known:
        return variables.in_order([_number(data[str(k)]) for k in range(len(data))])  # from pandas
    return variables.by_name([(name, _number(value)) for name, value in data.items()])


def _matlab(text: str, variables: Variables) -> list[float]:
    """Read a displayed vector, with a common factor in front or its columns in several parts."""
    lines = [line.split() for line in text.split("\n") if line.strip()]
    lines = lines[1:] if lines[0][-1] == "=" else lines
    factor = Decimal(1)
    if lines[0][1:] == ["*"]:
        factor = Decimal(str(_number(lines.pop(0)[0])))
    parts = sum(line[0] in ("Column", "Columns") for line in lines)
    lines = [line for line in lines if line[0] not in ("Column", "Columns")]
    if len(lines) > max(parts, 1) and any(len(line) > 1 for line in lines):
        raise IqpError("this is a matrix as MATLAB shows it; give one row or one column")
    return variables.in_order(
        [float(Decimal(str(_number(word))) * factor) for line in lines for word in line]
    )


_FORMATS: list[tuple[str, Callable[[str, Variables], list[float]]]] = [
    (r"\A\s*Model status\s*$", _highs),
    (r"\A\s*Columns\s+Index Status", _highs_table),
    (r"\A\s*(#.*\n\s*)*(solution status:|objective value: +[-+.\de]+\s*$|=obj=|=infeas=)", _scip),
    (r"\A\s*objvar[ \t]+[-+.\de]+\s*$", _scip),
    (r"\A\s*\w[^\n,;\t]* - objective value", _cbc),
    (r"\A\s*Problem:.*\s+Rows:", _glpk_report),
    (r"\A(c.*\n)*s (bas|ipt|mip) \d", _glpk_raw),
    (r"\A(\*.*\n|\s)*NAME\b.*\n(\*.*\n|\s)*?[ \t]C\s+\S.*\s\S+$", _xpress),
    (r"\A\s*<(\?xml|CPLEXSolution)", _cplex),
    (r"\A\s*(\w+ =\s+)?(1\.0e[+-]\d+ \* *$|Columns 1 (through|to) )", _matlab),
]


def from_solver(text: str, variables: Variables) -> list[float] | None:
    """Read a solver's solution, or return None if the text is in no known format."""
    for mark, read in _FORMATS:
        if re.match(mark, text[:4000], re.MULTILINE):
            return read(text, variables)
    return None
