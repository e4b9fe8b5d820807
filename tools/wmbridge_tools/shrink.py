"""Rewriting the firmware's source, line for line, so that it takes less of MicroPython's heap.

MicroPython keeps every distinct name for good, in pools that double in size. So private names and parameters are
replaced by a few short ones that all modules share, and what only the type checker reads is left out. A traceback
keeps its module names and line numbers.
"""

import ast
import io
import itertools
import re
import string
import tokenize
from collections.abc import Iterator

from wmbridge_tools.shrink_parameters import with_short_parameters

_PRIVATE = re.compile(r"\b_[A-Za-z]\w*")


def _without_typing(source: str) -> str:
    lines = source.splitlines()
    tree = ast.parse(source)
    for node in tree.body:
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING" and not node.orelse:
            for number in range(node.lineno - 1, node.end_lineno or 0):
                lines[number] = ""
        elif isinstance(node, ast.ImportFrom) and node.module == "wmbridge.compat":
            node.names = [alias for alias in node.names if alias.name != "const"]  # the compiler itself knows it
            lines[node.lineno - 1] = ast.unparse(node) if node.names else ""
    return "\n".join(lines).replace("TYPE_CHECKING = False", "").replace("TYPE_CHECKING", "False") + "\n"


class _Module:
    def __init__(self, source: str) -> None:
        self.source = _without_typing(source)
        self.tokens = [
            token
            for token in tokenize.generate_tokens(io.StringIO(self.source).readline)
            if token.type == tokenize.NAME and _PRIVATE.fullmatch(token.string)
        ]
        self.names = {token.string for token in self.tokens}
        self.classes: set[str] = set()
        self.bases: set[str] = set()
        self.pinned: set[str] = set()  # names that are reached in ways that a renaming cannot follow
        self.prefixes: set[str] = set()  # of names that may be put together for `getattr`
        for node in ast.walk(ast.parse(self.source)):
            if isinstance(node, ast.ClassDef):
                self.classes.add(node.name)
                self.bases.update(ast.unparse(base).rpartition(".")[2] for base in node.bases)
            elif isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "cls", "super()"):
                self.pinned.add(node.attr)
            elif isinstance(node, ast.Import | ast.ImportFrom | ast.JoinedStr):
                self.pinned.update(_PRIVATE.findall(ast.unparse(node)))
            elif isinstance(node, ast.Constant) and (start := _PRIVATE.match(str(node.value))):
                self.prefixes.add(start[0])

    def renamed(self, short_names: dict[str, str]) -> str:
        lines = self.source.split("\n")
        for token in reversed(self.tokens):
            row, start = token.start
            line = lines[row - 1]
            lines[row - 1] = line[:start] + short_names.get(token.string, token.string) + line[token.end[1] :]
        return "\n".join(lines)


def _with_ancestors(module: _Module, modules: list[_Module]) -> set[str]:
    """Return the names that may meet in one namespace: the module's own, and those of its base classes' modules."""
    family = [module]
    for member in family:
        family += [other for other in modules if other.classes & member.bases and other not in family]
    return set().union(*(member.names for member in family))


def _short_names() -> Iterator[str]:
    for size in itertools.count(1):
        for letters in itertools.product(string.ascii_letters, repeat=size):
            yield "_" + "".join(letters)


def shrink(sources: dict[str, str]) -> dict[str, str]:
    """Rewrite all the firmware's files together. Only files from one call work with each other."""
    modules = [_Module(source) for source in with_short_parameters(sources).values()]
    neighbours: dict[str, set[str]] = {}
    for module in modules:
        family = _with_ancestors(module, modules)
        for name in family:
            neighbours.setdefault(name, set()).update(family)
    pinned = set().union(*(module.pinned for module in modules))
    prefixes = tuple(prefix for module in modules for prefix in module.prefixes)
    short_names = {name: name for name in neighbours if name in pinned or name.startswith(prefixes)}
    for name in sorted(neighbours.keys() - short_names.keys()):
        taken = {short_names.get(other) for other in neighbours[name]}
        short_names[name] = next(short for short in _short_names() if short not in taken)
    return {name: module.renamed(short_names) for name, module in zip(sources, modules, strict=True)}
