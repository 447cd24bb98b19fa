"""A chapter's sizes and step counts: the whole numbers that its visible code names."""

import ast
import re
from collections.abc import Iterator

from nbformat import NotebookNode

from tools.export._names import readers_cells

SMALLEST = 5  # a smaller number is the shape of an example, such as the plane, rather than a size

# The calls whose whole numbers are counts: the chapter's own, the library's, and these of NumPy.
_COUNTING = re.compile(
    r"(?!print$|round$|Slider$|dict$|min$|max$|reference_slope$|misfit_contours$)\w+"
    r"|(ek|problems|ours)\..*"
    r"|.*\.(sqrt|arange|eye|ones|zeros|empty|reshape|standard_normal|random|sample\w*)"
)


def sizes(code: ast.Module) -> Iterator[tuple[str, ast.Constant]]:
    """Each number of `J = 12`, `J, d = 20, 256` or `sizes = [10, 20]`, with its name."""
    for statement in code.body:
        if isinstance(statement, ast.Assign):
            target, value = statement.targets[0], statement.value
            pairs = [(target, value)]
            if isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple):
                pairs = list(zip(target.elts, value.elts, strict=False))
            for name, item in ((ast.unparse(name), item) for name, item in pairs):
                is_list = name.endswith(("sizes", "counts")) and isinstance(item, ast.List)
                for number in getattr(item, "elts", []) if is_list else [item]:
                    if name.isidentifier() and not re.search("seed(?!s)", name):
                        yield from ((name, whole) for whole in _whole([number]))


def repeated_sizes(notebook: NotebookNode) -> Iterator[str]:
    """Name each place that types a size again as a count, and so would miss a reader's change."""
    named: dict[object, str] = {}
    unnamed: dict[object, str] = {}
    for cell in readers_cells(notebook):
        own = list(sizes(cell.code))
        if cell.is_folded:
            typed = [(f"{name} = {number.value!r}", number) for name, number in own]
        else:
            typed = []
            named |= {n.value: name for name, n in own if not name.endswith(("sizes", "counts"))}
        typed += [
            (ast.unparse(node)[:60], number)
            for node in ast.walk(cell.code)
            for number in _whole(_counts(node))
        ]
        for place, number in typed:
            if number.value in named:
                yield f"`{place}` in {cell} repeats `{named[number.value]} = {number.value!r}`"
            elif number.value in unnamed:
                yield f"`{place}` in {cell} repeats the count in `{unnamed[number.value]}`: name it"
        if not cell.is_folded:
            unnamed |= {number.value: place for place, number in typed}


def _counts(node: ast.AST) -> list[ast.expr]:
    """The operands that say how many: a divisor, the length of a list, a shape, a budget."""
    if isinstance(node, ast.BinOp):
        is_count = isinstance(node.op, ast.Div) or isinstance(node.left, ast.List)
        return [node.right] if is_count else []
    if not isinstance(node, ast.Call):
        return []
    is_counting = _COUNTING.fullmatch(ast.unparse(node.func))
    is_draw = "rng" in ast.unparse(node.func) and "default_rng" not in ast.unparse(node.func)
    operands = [*node.args] if is_counting else []
    for keyword in node.keywords:
        if (is_counting and keyword.arg not in ("rng", "seed")) or (
            is_draw and keyword.arg == "size"
        ):
            operands.append(keyword.value)
    return [
        item
        for operand in operands
        for item in (operand.elts if isinstance(operand, ast.Tuple) else [operand])
    ]


def _whole(operands: list[ast.expr]) -> list[ast.Constant]:
    return [
        operand
        for operand in operands
        if isinstance(operand, ast.Constant)
        and isinstance(operand.value, int)
        and operand.value >= SMALLEST
    ]
