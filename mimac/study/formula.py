"""Check that a formula uses only the allowed syntax, before any library evaluates it."""

import ast
import re

FUNCTIONS = ("C", "I", "abs", "bs", "cr", "exp", "log", "poly", "s", "sqrt")

_OPTIONS = ("base", "by", "degree", "df", "k", "knots", "lower_bound", "raw", "upper_bound")
_SIZES = ("degree", "df", "k")
_MAX_SIZE = 100
_MAX_POWER = 10
_MAX_CHARACTERS = 2_000
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.MatMult, ast.BitAnd, ast.BitOr)
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)
# Quoted text may contain no quote or escape, so that every parser agrees on where it ends.
_TOKEN = re.compile(
    r"""`(?P<name>[^`'"\\\n]+)`|'[^`'"\\\n]*'|"[^`'"\\\n]*"|[\w\s.,+\-*/:()\[\]<>=!&|]"""
)


def columns_of(formula: str) -> tuple[str, ...]:
    """The columns that a formula reads. Raises `ValueError` for anything but plain terms."""
    return tuple(_FormulaChecker(formula).columns)


def categories_of(formula: str) -> tuple[str, ...]:
    """The columns that a formula reads only through `C()`, `by=` or a comparison with text."""
    return tuple(
        name for name, as_number in _FormulaChecker(formula).columns.items() if not as_number
    )


def split_random(random: str) -> tuple[str, str]:
    """The terms and the grouping column of `"1 + age | id"`."""
    text = random.strip()
    terms, bar, group = (text[1:-1] if text[:1] + text[-1:] == "()" else text).rpartition("|")
    if not bar or not terms.strip() or not group.strip() or terms.endswith("|"):
        raise ValueError('write random effects as "1 | id" or "1 + age | id"')
    columns_of(terms)
    return terms.strip(), group.strip().strip("`")


class _FormulaChecker:
    """Walks a formula's syntax tree, and refuses every node that it does not know."""

    def __init__(self, formula: str) -> None:
        self.columns: dict[str, bool] = {}
        self._quoted: dict[str, str] = {}
        if len(formula) > _MAX_CHARACTERS:
            raise ValueError(f"the formula is longer than {_MAX_CHARACTERS:,} characters")
        try:
            tree = ast.parse(self._as_python(formula), mode="eval").body
            self._visit(tree)
        except (SyntaxError, RecursionError, MemoryError):
            raise ValueError(
                'the formula cannot be read; write it like "C(age) + sex", '
                "with `backticks` around a column's name that is not one plain word"
            ) from None
        if _has_bar(tree):
            raise ValueError("`|` has no meaning between terms; random effects go in `random`")

    def _as_python(self, formula: str) -> str:
        illegal = _TOKEN.sub("", formula)
        if "~" in illegal:
            raise ValueError("a formula has no left side here; leave out ~ and what is before it")
        if illegal:
            raise ValueError(f"a formula cannot contain the character {illegal[0]!r} there")

        def translate(token: re.Match[str]) -> str:
            if token["name"]:
                placeholder = f"_quoted{len(self._quoted)}"
                self._quoted[placeholder] = token["name"]
                return f" {placeholder} "
            return {":": "@", "\n": " "}.get(token[0], token[0])

        return _TOKEN.sub(translate, formula).strip()

    def _visit(self, node: ast.expr, *, as_number: bool = True) -> None:
        match node:
            case ast.Name(id=name) if name in self._quoted or not name.startswith("_"):
                name = self._quoted.get(name, name)
                self.columns[name] = self.columns.get(name, False) or as_number
            case ast.Constant(value=int() | float()):
                pass
            case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
                self._visit(operand)
            case ast.BinOp(op=ast.Pow()):
                self._power(node)
            case ast.BinOp(op=operator) if isinstance(operator, _OPERATORS):
                self._visit(node.left)
                self._visit(node.right)
            case ast.Compare(ops=[test], comparators=[right]) if isinstance(test, _COMPARISONS):
                with_text = isinstance(right, ast.Constant) and isinstance(right.value, str)
                self._visit(node.left, as_number=not with_text)
                if not with_text:
                    self._visit(right)
            case ast.Call(func=ast.Name(id=name)) if name in FUNCTIONS:
                self._call(name, node)
            case _:
                raise ValueError(
                    f"a formula cannot contain {ast.unparse(node)[:40]!r}; it may use columns, "
                    f"numbers, arithmetic, comparisons and {', '.join(FUNCTIONS)}"
                )

    def _power(self, node: ast.BinOp) -> None:
        nested = any(isinstance(inner, ast.Pow) for inner in ast.walk(node.left))
        power = _number(node.right)
        if nested or power is None or abs(power) > _MAX_POWER:
            raise ValueError(f"a power in a formula is one plain number up to {_MAX_POWER}")
        self._visit(node.left)

    def _call(self, name: str, call: ast.Call) -> None:
        for position, argument in enumerate(call.args):
            if position and name != "s":
                _require_size(argument)
            self._visit(argument, as_number=name != "C")
        for option in call.keywords:
            value = option.value
            if option.arg not in _OPTIONS:
                raise ValueError(f"the options in a formula are {', '.join(_OPTIONS)}")
            if option.arg == "by":
                self._visit(value, as_number=False)
            elif option.arg in _SIZES:
                _require_size(value)
            elif not all(
                isinstance(item, ast.Constant) or _number(item) is not None
                for item in (value.elts if isinstance(value, ast.List) else [value])
            ):
                raise ValueError(f"`{option.arg}` in a formula takes plain values only")


def _has_bar(node: ast.AST) -> bool:
    """Whether `|` occurs outside every function call."""
    inside = () if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
    return isinstance(node, ast.BitOr) or any(map(_has_bar, inside))


def _number(node: ast.expr) -> float | None:
    match node:
        case ast.Constant(value=int() | float() as value):
            return value
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as value)):
            return -value
    return None


def _require_size(node: ast.expr) -> None:
    size = _number(node)
    if not isinstance(size, int) or not 1 <= size <= _MAX_SIZE:
        raise ValueError(f"a size in a formula is a whole number from 1 to {_MAX_SIZE}")
