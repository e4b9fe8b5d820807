"""The part of `shrink` that gives one-letter names to parameters. Unlike other locals, they keep theirs on a board."""

import ast
import re
import string
from collections.abc import Iterator

_Function = ast.FunctionDef | ast.AsyncFunctionDef
# People call into these, perhaps with keywords.
_PUBLIC = re.compile(r"radios/(\w*commands|prompt)\.py|wmbus/(decoder|reading)\.py")


def _named_from_outside(sources: dict[str, str]) -> set[str]:
    names: set[str] = set()
    for path, source in sources.items():
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.keyword) or (isinstance(node, ast.arg) and _PUBLIC.search(path)):
                names.add(node.arg or "")
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                names.update(re.findall(r"/<(\w+)>", node.value))  # a route hands its parts over by keyword
    return names | {"self", "cls"}


def _outermost_functions(node: ast.AST) -> Iterator[_Function]:
    for child in ast.iter_child_nodes(node):
        if isinstance(child, _Function):
            yield child
        else:
            yield from _outermost_functions(child)


def _edits(function: _Function, pinned: set[str]) -> Iterator[tuple[int, int, str, str]]:
    """Yield line, byte offset, old and new name. Inner functions follow, whether they share a name or shadow it."""
    inner = [node for statement in function.body for node in ast.walk(statement)]
    signature = function.args
    parameters = [*signature.posonlyargs, *signature.args, *signature.kwonlyargs]
    uses = [(node, node.arg) for node in [*parameters, *inner] if isinstance(node, ast.arg)]
    places: list[tuple[ast.arg | ast.Name, str]] = [*uses, *((n, n.id) for n in inner if isinstance(n, ast.Name))]
    stay = set(pinned)  # and whatever is bound or read in a way that has no place of its own
    for node in inner:
        if isinstance(node, ast.JoinedStr | ast.Nonlocal | ast.Import | ast.ImportFrom):
            stay.update(re.findall(r"\w+", ast.unparse(node)))
        stay.add(getattr(node, "name", None) or "")
    taken = stay - pinned | {name for _, name in places}
    letters = (letter for letter in string.ascii_lowercase if letter not in taken)
    renamed = dict(zip((each.arg for each in parameters if each.arg not in stay), letters, strict=False))
    for place, name in places:
        if name in renamed:
            yield place.lineno, place.col_offset, name, renamed[name]


def with_short_parameters(sources: dict[str, str]) -> dict[str, str]:
    pinned = _named_from_outside(sources)
    result = {}
    for path, source in sources.items():
        lines = source.encode().split(b"\n")
        edits = [edit for function in _outermost_functions(ast.parse(source)) for edit in _edits(function, pinned)]
        for row, start, old, new in sorted(edits, reverse=True):
            lines[row - 1] = lines[row - 1][:start] + new.encode() + lines[row - 1][start + len(old) :]
        result[path] = b"\n".join(lines).decode()
    return result
