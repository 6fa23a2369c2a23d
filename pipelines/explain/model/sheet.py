"""Sheets of named lines, whose formulas are written in Python's syntax.

A name is a line of the sheet at the same place, or else a global one; `link.name` is a line of a
linked sheet. Beside a spreadsheet's functions there are:

    NEXT(x), PREVIOUS(x)    x in the next or the previous year
    AT(x, k)                x in year k
    SUM(x), SUM(x, y)       the sum of x, or of x·y, over all places
    RATIO(x, y)             x/y, or 0 where y is 0
"""

import ast
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache
from typing import TypeAlias

from pipelines.explain.model.formula import (
    EPOCH,
    Call,
    Line,
    Node,
    Ref,
    Style,
    Whole,
    call,
    value_of,
)

# A sheet read at the same place, or at one place of its own.
Target: TypeAlias = "Sheet | tuple[Sheet, int]"
Links: TypeAlias = "dict[str, Target | list[Target]]"

_SIGNS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"},
    **{ast.Eq: "=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="},
}


def added(terms: Iterable[str]) -> str:
    return f"({' + '.join(terms) or 0})"


def multiplied(factors: Iterable[str]) -> str:
    return f"({' * '.join(factors) or 1})"


@dataclass
class Book:
    """The sheets, and the names that every formula can use.

    Terms that were altered later have names of their own, and a `number` that marks them.
    """

    sheets: list["Sheet"] = field(default_factory=list)
    names: dict[str, Node] = field(default_factory=dict)
    number: int | None = None

    def begin(self, number: int | None) -> None:
        """The sheets from here on are those of another version of the terms."""
        self.names, self.number = {}, number


class Sheet:
    """With `headings`, a line is a row with a cell under each; with a number, a column of years.

    The lines of a global sheet are the workbook's defined names. A global name that exists with
    the `prefix` is read with it. A link that is a list has a target for each place, and
    `scopes` has the global names of each.
    """

    def __init__(
        self,
        book: Book,
        title: str,
        note: str,
        headings: Sequence[str] | int = ("Value",),
        *,
        is_global: bool = False,
        prefix: str = "",
    ) -> None:
        self.book, self.note, self.prefix = book, note, prefix
        self.title = f"{title} ({book.number})" if book.number else title
        self._mark = f"terms{book.number}_" if book.number and is_global else ""
        self.headings = [] if isinstance(headings, int) else list(headings)
        self.size = headings if isinstance(headings, int) else len(headings)
        self.is_global = is_global
        self.scopes = [book.names] * self.size
        self.lines: list[Line] = []
        self.links: Links = {}
        self.names: dict[str, Node] = book.names if is_global else {}
        book.sheets.append(self)

    def values(self, name: str) -> list[float]:
        """A line's values, whether or not the sheet had to show it."""
        nobody = Line(name, "", "text", [])
        return [value_of(self.names[name], nobody, place) for place in range(self.size)]

    def constant(self, name: str, value: float) -> None:
        """A number that goes into the formulas and needs no cell."""
        self.names[name] = float(value)

    def describe(self, name: str, label: str, texts: Sequence[str]) -> None:
        """A line of text."""
        self.lines.append(Line(name, label, "text", [], texts=list(texts)))

    def give(
        self,
        name: str,
        label: str,
        values: Iterable[float | date],
        style: Style = "money",
        *,
        changeable: bool = True,
    ) -> None:
        """A line of inputs. One that decides the sheets' layout is not `changeable`."""
        numbers = [float((x - EPOCH).days if isinstance(x, date) else x) for x in values]
        self._add(Line(name, label, style, numbers, self.is_global, changeable=changeable))

    def define(
        self,
        name: str,
        label: str,
        formula: str | Sequence[str],
        style: Style = "money",
        *,
        keep: bool = False,
    ) -> None:
        """A line of formulas, worked out at once. It may refer to itself a year on or back.

        Unless it is to be kept, one that comes to a constant or to another line gets no cells.
        """
        formulas = self._compile(formula, name, 0.0)
        if any(node != 0 for node in formulas):  # else a recursion with nothing to carry
            formulas = self._compile(formula, name, Ref(None))
        same = None if keep else self._same_as(formulas)
        if same is not None:
            self.names[name] = same
            return
        line = Line(name, label, style, [0.0] * self.size, self.is_global, formulas)
        forward = not isinstance(formula, str) or "PREVIOUS" in formula
        for place in range(self.size) if forward else reversed(range(self.size)):
            line.values[place] = float(value_of(formulas[place], line, place))
        self._add(line)

    def _add(self, line: Line) -> None:
        self.lines.append(line)
        self.names[line.name] = Ref(line, place=0 if self.is_global else None)
        line.name = self._mark + line.name

    def _same_as(self, formulas: list[Node]) -> Node | None:
        first = formulas[0]
        if all(node is first or node == first for node in formulas):
            if isinstance(first, float):
                return first
            if isinstance(first, Ref) and not first.shift and not first.via:
                return first
        twins = (line.name for line in self.lines if line.formulas == formulas)
        return next((self.names[name.removeprefix(self._mark)] for name in twins), None)

    def _compile(self, formula: str | Sequence[str], name: str, itself: Node) -> list[Node]:
        if isinstance(formula, str):
            if not any(isinstance(link, list) for link in self.links.values()):
                return [self._node(_parsed(formula), 0, {name: itself})] * self.size
            formula = [formula] * self.size
        return [self._node(_parsed(text), at, {name: itself}) for at, text in enumerate(formula)]

    def _node(self, tree: ast.expr, place: int, own: dict[str, Node]) -> Node:
        def node(part: ast.expr) -> Node:
            return self._node(part, place, own)

        match tree:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name(id=name):
                scopes = (own, self.names, self.scopes[place])
                keys = (name, name, self.prefix + name)
                found = (
                    scope[key] for scope, key in zip(scopes, keys, strict=True) if key in scope
                )
                return self.scopes[place][name] if (first := next(found, None)) is None else first
            case ast.Attribute(value=ast.Name(id=link), attr=name):
                return self._linked(link, name, place)
            case ast.BinOp(left=left, op=sign, right=right):
                return call(_SIGNS[type(sign)], node(left), node(right))
            case ast.Compare(left=left, ops=[test], comparators=[right]):
                return call(_SIGNS[type(test)], node(left), node(right))
            case ast.Call(func=ast.Name(id=name), args=arguments):
                return _function(name, *map(node, arguments))
        raise SyntaxError(ast.unparse(tree))

    def _linked(self, link: str, name: str, place: int) -> Node:
        targets = self.links[link]
        target = targets[place] if isinstance(targets, list) else targets
        sheet, at = target if isinstance(target, tuple) else (target, None)
        return _moved(sheet.names[name], lambda ref: replace(ref, place=at, via=f"{link}."))


@cache
def _parsed(formula: str) -> ast.expr:
    return ast.parse(formula, mode="eval").body


def _function(name: str, *arguments: Node) -> Node:
    first, last = arguments[0], arguments[-1]
    if name in ("NEXT", "PREVIOUS"):
        return _moved(first, lambda ref: replace(ref, shift=1 if name == "NEXT" else -1))
    if name == "AT":
        return _moved(first, lambda ref: _in_year(ref, last))
    if name == "RATIO":
        return 0.0 if last == 0 else call("IF", call("=", last, 0.0), 0.0, call("/", first, last))
    if name == "SUM":
        if 0 in arguments:
            return 0.0
        return Call("SUM" if len(arguments) == 1 else "SUMPRODUCT", tuple(map(_whole, arguments)))
    return call(name, *arguments)


def _whole(node: Node) -> Whole:
    assert isinstance(node, Ref)
    assert node.line is not None
    return Whole(node.line, node.via)


def _in_year(ref: Ref, k: Node) -> Node:
    if isinstance(k, float):
        return replace(ref, place=int(k) + ref.shift, shift=0)
    return Call("INDEX", (_whole(ref), call("+", k, 1.0 + ref.shift)))


def _moved(node: Node, move: Callable[[Ref], Node]) -> Node:
    """The formula with every reference moved that has no fixed place."""
    if isinstance(node, Call):
        return Call(node.name, tuple(_moved(each, move) for each in node.arguments))
    return move(node) if isinstance(node, Ref) and node.place is None else node
