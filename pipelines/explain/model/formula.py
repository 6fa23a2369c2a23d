"""A formula as a tree: simplified as it is built, worked out, and written for a spreadsheet."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Literal, TypeAlias

from pipelines.recalculation.policy import months_later

Style = Literal["money", "rate", "small", "whole", "date", "text"]
# Day 0 of a spreadsheet's calendar, for dates from March 1900 on.
EPOCH = date(1899, 12, 30)


@dataclass(eq=False)
class Line:
    """One quantity of a sheet: a value for each place, and a formula unless it is given."""

    name: str
    label: str
    style: Style
    values: list[float]
    is_global: bool = False
    formulas: list["Node"] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)
    changeable: bool = False


@dataclass(frozen=True)
class Ref:
    """A line at the formula's own place plus `shift`, or at `place`. None is the line itself."""

    line: Line | None
    shift: int = 0
    place: int | None = None
    via: str = field(default="", compare=False)


@dataclass(frozen=True)
class Whole:
    """All the places of a line."""

    line: Line
    via: str = field(default="", compare=False)


@dataclass(frozen=True)
class Call:
    name: str
    arguments: tuple["Node", ...]


Node: TypeAlias = float | Ref | Whole | Call


def _day(serial: float) -> date:
    return EPOCH + timedelta(days=serial)


_FUNCTIONS: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "=": operator.eq,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "ABS": abs,
    "AND": lambda *tests: all(tests),
    "EDATE": lambda start, months: (months_later(_day(start), int(months)) - EPOCH).days,
    "INDEX": lambda values, row: values[int(row) - 1],
    "INT": math.floor,
    "LN": math.log,
    "MAX": max,
    "MIN": min,
    "MOD": operator.mod,
    "MONTH": lambda serial: _day(serial).month,
    "SUM": math.fsum,
    "SUMPRODUCT": lambda first, second: math.fsum(map(operator.mul, first, second)),
    "YEAR": lambda serial: _day(serial).year,
}
_BINDING = {"=": 1, "<": 1, "<=": 1, ">": 1, ">=": 1, "+": 2, "-": 2, "*": 3, "/": 3, "^": 4}


def call(name: str, *arguments: Node) -> Node:
    """The call, less the 0s and 1s of the terms that a contract does not have."""
    first, last = arguments[0], arguments[-1]
    if name == "IF":
        if isinstance(first, float):
            return arguments[1] if first else last
        return last if arguments[1] == last else Call(name, arguments)
    numbers = [each for each in arguments if isinstance(each, float)]
    # A twelfth reads better as 1/12 than in decimals.
    if len(numbers) == len(arguments) and (value := float(_FUNCTIONS[name](*numbers))) % 1 == 0:
        return value + 0.0
    if name == "AND":
        tests = [each for each in arguments if each != 1]
        return 0.0 if 0 in tests else tests[0] if len(tests) == 1 else Call(name, tuple(tests))
    if (name == "*" and 0 in arguments) or (name == "/" and first == 0):
        return 0.0
    if (name == "-" and first == last) or (name == "^" and (first == 1 or last == 0)):
        return float(name == "^")
    if (name, last) in (("+", 0), ("-", 0), ("*", 1), ("/", 1), ("^", 1)):
        return first
    return last if (name, first) in (("+", 0), ("*", 1)) else Call(name, arguments)


def value_of(node: Node, own: Line, place: int) -> float:
    """Works a formula out. A line is 0 before its first place and after its last."""
    if isinstance(node, Ref):
        values = (node.line or own).values
        at = place + node.shift if node.place is None else node.place
        return values[at] if 0 <= at < len(values) else 0.0
    if not isinstance(node, Call):
        assert isinstance(node, float)
        return node
    if node.name == "IF":
        test, yes, no = node.arguments
        return value_of(yes if value_of(test, own, place) else no, own, place)
    arguments = [
        each.line.values if isinstance(each, Whole) else value_of(each, own, place)
        for each in node.arguments
    ]
    return _FUNCTIONS[node.name](*arguments)


def text_of(node: Node, reference: Callable[[Ref | Whole], str], binding: int = 0) -> str:
    """A formula in a spreadsheet's syntax, with `reference` to write each reference."""
    if isinstance(node, Ref | Whole):
        return reference(node)
    if not isinstance(node, Call):
        number = repr(node).removesuffix(".0").upper()
        return f"({number})" if node < 0 and binding else number
    own = _BINDING.get(node.name)
    if own is None:
        return f"{node.name}({', '.join(text_of(each, reference) for each in node.arguments)})"
    left, right = node.arguments
    sign = f" {node.name} " if own < 3 else node.name
    text = f"{text_of(left, reference, own)}{sign}{text_of(right, reference, own + 1)}"
    return f"({text})" if own < binding else text


def in_words(line: Line) -> str:
    """A line's formula in the names of the lines; several where it differs by place."""

    def name(reference: Ref | Whole) -> str:
        text = f"{reference.via}{(reference.line or line).name}"
        shift = reference.shift if isinstance(reference, Ref) else 0
        return f"{text}[k{shift:+}]" if shift else text

    return "; ".join(dict.fromkeys(text_of(node, name) for node in dict.fromkeys(line.formulas)))
