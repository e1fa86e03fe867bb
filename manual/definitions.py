"""One function or class as Markdown. It is read from its source, whose wording no library's version changes."""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterator
from itertools import takewhile
from typing import Any

from manual.markdown import from_plain, sentence, table

_WIDTH = 88  # of a signature on one line
_ENTRY = re.compile(r"^(\w+(?:, \w+)*): ", re.MULTILINE)
_LISTS = {"Args:": "Arguments:", "Raises:": "Raises:"}


def docstring_blocks(docstring: str) -> Iterator[str]:
    """Paragraphs stay. Indented entries such as "mask: where it was measured" become a list."""
    for paragraph in docstring.split("\n\n"):
        first, _, rest = paragraph.partition("\n")
        if first in _LISTS:
            yield _LISTS[first]
            paragraph = rest
        if paragraph.startswith(" ") and _ENTRY.match(entries := textwrap.dedent(paragraph)):
            parts = _ENTRY.split(entries)[1:]
            names = ("`" + name.replace(", ", "`, `") + "`" for name in parts[::2])
            yield "\n".join(f"- {name}: {from_plain(text)}" for name, text in zip(names, parts[1::2], strict=True))
        elif paragraph.startswith("- "):
            yield "\n".join(f"- {from_plain(item)}" for item in paragraph[2:].split("\n- "))
        else:
            yield from_plain(paragraph)


def _described(node: ast.FunctionDef | ast.ClassDef) -> list[str]:
    if not (docstring := ast.get_docstring(node)):
        raise LookupError(f"{node.name} is public, and needs a docstring")
    return list(docstring_blocks(docstring))


def _parameters(node: ast.FunctionDef) -> list[str]:
    def written(argument: ast.arg, default: ast.expr | None = None) -> str:
        return ast.unparse(argument) + (f" = {ast.unparse(default)}" if default else "")

    given = node.args
    defaults = [None] * (len(given.args) - len(given.defaults)) + [*given.defaults]
    words = [written(*pair) for pair in zip(given.args, defaults, strict=True) if pair[0].arg not in ("self", "cls")]
    if given.vararg or given.kwonlyargs:
        words.append("*" + (written(given.vararg) if given.vararg else ""))
    words += map(written, given.kwonlyargs, given.kw_defaults)
    return words + ([f"**{written(given.kwarg)}"] if given.kwarg else [])


def _signature(name: str, parameters: list[str], returns: ast.expr | None = None) -> str:
    end = f") -> {ast.unparse(returns)}" if returns else ")"
    if len(text := f"{name}({', '.join(parameters)}{end}") > _WIDTH:
        text = "".join([f"{name}(\n", *(f"    {parameter},\n" for parameter in parameters), end])
    return f"```python\n{text}\n```"


def _decorators(node: ast.FunctionDef) -> set[str]:
    return {ast.unparse(decorator).rpartition(".")[2] for decorator in node.decorator_list}


def _field(node: ast.AnnAssign, lines: list[str]) -> tuple[str, str, str]:
    """Its meaning is the comment that begins with `#:`, above it or beside it."""
    above = takewhile(lambda line: line.lstrip().startswith("#:"), reversed(lines[: node.lineno - 1]))
    comment = " ".join(line.partition("#:")[2] for line in [*reversed([*above]), lines[node.lineno - 1]])
    meaning = sentence(from_plain(comment))
    if node.value is not None and ast.unparse(node.annotation).startswith("ClassVar["):
        meaning += f" By default `{ast.unparse(node.value)}`."
    kind = re.sub(r"^ClassVar\[(.*)\]$", r"\1", ast.unparse(node.annotation))
    return f"`{ast.unparse(node.target)}`", f"`{kind}`", meaning


def _property(node: ast.FunctionDef) -> tuple[str, str, str]:
    return f"`{node.name}`", f"`{ast.unparse(node.returns)}`" if node.returns else "", " ".join(_described(node))


def _method(owner: str, node: ast.FunctionDef) -> str:
    name = f"{owner}.{node.name}" if "classmethod" in _decorators(node) else node.name
    returns = f" -> {ast.unparse(node.returns)}" if node.returns else ""
    duty = " A subclass must write it." if "abstractmethod" in _decorators(node) else ""
    return f"- `{name}({', '.join(_parameters(node))}){returns}`: {' '.join(_described(node))}{duty}"


def _class(name: str, node: ast.ClassDef, lines: list[str], with_fields: bool) -> Iterator[str]:
    functions = {item.name: item for item in node.body if isinstance(item, ast.FunctionDef)}
    bases = ", ".join(map(ast.unparse, node.bases))
    yield f"```python\nclass {name}{f'({bases})' if bases else ''}\n```"
    yield from _described(node)
    if "__init__" in functions:
        yield f"It is made as `{node.name}({', '.join(_parameters(functions['__init__']))})`."
    public = [function for function in functions.values() if not function.name.startswith("_")]
    properties = [function for function in public if _decorators(function) & {"property", "cached_property"}]
    rows = [_field(item, lines) for item in node.body if isinstance(item, ast.AnnAssign) and with_fields]
    rows += map(_property, properties)
    if rows := [row for row in rows if not row[0].startswith("`_")]:
        yield table(("Attribute", "Type", "Meaning"), rows)
    if methods := [_method(node.name, function) for function in public if function not in properties]:
        yield from ("Methods:", "\n".join(methods))


def definition_blocks(name: str, item: Any, *, with_fields: bool = True) -> Iterator[str]:
    """`name` is the one by which it is imported."""
    source = textwrap.dedent(inspect.getsource(inspect.unwrap(item)))
    node = ast.parse(source).body[0]
    if isinstance(node, ast.ClassDef):
        yield from _class(name, node, source.splitlines(), with_fields)
    elif isinstance(node, ast.FunctionDef):
        is_context = "contextmanager" in _decorators(node)
        yield _signature(name, _parameters(node), None if is_context else node.returns)
        yield from _described(node)
        yield "Use it in a `with` statement." if is_context else ""
    else:
        raise TypeError(f"{name} is neither a function nor a class")
