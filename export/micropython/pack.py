"""The MicroPython runtime's modules, packed into two for a small heap.

On a device every module and every distinct name costs RAM. So the modules are joined, their
constants are inlined, and the names that no caller needs give way to ones that MicroPython
already has in ROM.
"""

import array
import ast
import io
import itertools
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path

# Each packed module, with the modules that it stands for; what those import goes in with them.
_PACKS = {"pipeline": ("model", "pipeline"), "serve": ("serve",)}
# Loading leaves small holes in the heap. After a collection, the link fills the pipeline's.
_INIT = """
import gc, sys
from . import pipeline as model
sys.modules["beatwire.model"] = model
gc.collect()
"""
# Callers use or provide these names, and all members of the open classes.
_OPEN_CLASSES = ("Board", "ModelFile")
_PUBLIC_GLOBALS = (*_OPEN_CLASSES, "Model", "ModelError", "Pipeline", "sample_step", "serve")
_PUBLIC_MEMBERS = "hash code start push flush verdict trace now beat event vitals block"
_BUILT_IN_TYPES = (array.array, bytearray, dict, int, io.FileIO, list, memoryview, str)

# Strings that every build of MicroPython has. Any other name would work too, but cost RAM.
_IN_ROM = """
    append args clear close copy count end endswith extend find format get index insert isalpha
    isdigit islower isspace isupper items join key keys little lower lstrip main pop popitem
    readline remove replace reverse rfind rindex rsplit rstrip send sep setdefault sort split
    startswith step stop strip throw to_bytes update upper value values builtins bytecode
    all any callable chr classmethod dict dir divmod eval exec getattr globals hasattr id
    isinstance issubclass iter list locals map next pow print repr round set setattr sorted
    staticmethod sum type
    ArithmeticError AssertionError AttributeError BaseException EOFError GeneratorExit ImportError
    IndentationError IndexError KeyError LookupError NameError NoneType OverflowError RuntimeError
    StopIteration SyntaxError TypeError ZeroDivisionError
"""


def pack(folder: Path, native: Path | None = None) -> dict[str, str]:
    """The sources, by module name, of a package that does what the one in `folder` does.

    The modules in the folder `native` take the place of the pipeline and the link.
    """
    texts = {
        ".".join(path.relative_to(folder).with_suffix("").parts): path.read_text()
        for path in sorted(folder.rglob("*.py"))
    }
    if native:
        pipeline, link = ((native / name).read_text() for name in ("pipeline.py", "link.py"))
        texts |= {"model": "", "pipeline": pipeline, "link.requests": link}
    sources = tuple(texts.items())
    return {"__init__": _INIT} | {name: _pack(sources, *parts) for name, parts in _PACKS.items()}


@lru_cache(maxsize=2 * len(_PACKS))
def _pack(sources: tuple[tuple[str, str], ...], *entries: str) -> str:
    tree = _join(dict(sources), entries)
    _rename_members(tree)
    _rename_variables(tree)
    for node in ast.walk(tree):
        match node:
            case ast.Assign([ast.Tuple()], ast.Tuple(values)):
                # `unparse` would add brackets, and only without them does MicroPython not allocate.
                node.value = ast.Name(", ".join(map(ast.unparse, values)))
    return ast.unparse(tree)


def _join(sources: dict[str, str], entries: tuple[str, ...]) -> ast.Module:
    elsewhere = set().union(*_PACKS.values()) - set(entries)
    statements: dict[str, ast.stmt] = {}
    constants: dict[str, dict[str, int]] = {}

    def add(module: str) -> None:
        if module in constants:
            return
        known = constants[module] = {}
        for node in ast.parse(sources[module], f"{module}.py").body:
            match node:
                case ast.ImportFrom(str(name), names, 1 | 2 as level):
                    other = ".".join([*module.split(".")[:-level], name])
                    if other in elsewhere:
                        node.level = 1
                        statements[ast.unparse(node)] = node
                        continue
                    add(other)
                    imported = {alias.name for alias in names} & constants[other].keys()
                    known |= {name: constants[other][name] for name in imported}
                case ast.Assign([ast.Name(name)], ast.Call(ast.Name("const"), [value])):
                    known[name] = eval(ast.unparse(value), {"__builtins__": {}}, known)
                case ast.Expr(ast.Constant()) | ast.ImportFrom("micropython", [ast.alias("const")]):
                    pass
                case _:
                    node = _Inliner(known).visit(node)
                    key = _defined_name(node) or ast.unparse(node)
                    if ast.dump(statements.setdefault(key, node)) != ast.dump(node):
                        raise ValueError(f"{module}.py and another module both define {key}")

    for module in entries:
        add(module)
    for node in statements.values():
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else []:
            if alias.name in statements:
                raise ValueError(f"one module imports {alias.name}, and another defines it")
    return ast.Module(list(statements.values()), [])


class _Inliner(ast.NodeTransformer):
    def __init__(self, constants: dict[str, int]) -> None:
        self.constants = constants

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id not in self.constants:
            return node
        return ast.parse(str(self.constants[node.id]), mode="eval").body


def _defined_name(node: ast.AST) -> str | None:
    match node:
        case ast.FunctionDef(name) | ast.ClassDef(name) | ast.Assign([ast.Name(name)]):
            return name
    return None


def _spare_names(taken: Iterable[str]) -> Iterator[str]:
    used = set(taken)
    numbered = (f"n{number}" for number in itertools.count())
    return (name for name in itertools.chain(_IN_ROM.split(), numbered) if name not in used)


def _assign(names: Iterable[str], taken: Iterable[str]) -> dict[str, str]:
    return dict(zip(sorted(names), _spare_names(taken), strict=False))


def _attributes(tree: ast.AST) -> list[ast.Attribute]:
    return [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]


def _members(owner: ast.ClassDef) -> set[str]:
    stored = {node.attr for node in _attributes(owner) if isinstance(node.ctx, ast.Store)}
    return stored | set(filter(None, map(_defined_name, owner.body)))


def _rename_members(tree: ast.Module) -> None:
    """A member that is reached only through `self` needs a name only within its class."""
    classes = [node for node in tree.body if isinstance(node, ast.ClassDef)]
    members = {owner.name: _members(owner) for owner in classes}
    own = set().union(*members.values())
    modules = {a.name for node in tree.body if isinstance(node, ast.Import) for a in node.names}
    uses = [(ast.unparse(node.value), node.attr) for node in _attributes(tree)]
    shared = {name for receiver, name in uses if receiver != "self"}
    kept = {name for receiver, name in uses if receiver in modules or name not in own}
    kept |= {name for name in own if any(hasattr(kind, name) for kind in _BUILT_IN_TYPES)}
    kept = kept.union(_PUBLIC_MEMBERS.split(), *(members.get(name, ()) for name in _OPEN_CLASSES))
    for owner in classes:
        if any(ast.unparse(base) in members for base in owner.bases):
            shared |= own
    everywhere = _assign(shared - kept, kept)

    for node in tree.body:
        names = everywhere
        if isinstance(node, ast.ClassDef):
            inside = members[node.name]
            taken = kept | {everywhere[name] for name in inside & everywhere.keys()}
            names = everywhere | _assign(inside - shared - kept, taken)
            for member in node.body:
                if isinstance(member, ast.FunctionDef):
                    member.name = names.get(member.name, member.name)
                elif (name := _defined_name(member)) in names:
                    raise ValueError(f"{node.name}.{name} must be set in __init__")
        for attribute in _attributes(node):
            attribute.attr = names.get(attribute.attr, attribute.attr)


def _rename(tree: ast.AST, names: dict[str, str]) -> None:
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
        elif isinstance(node, ast.arg):
            node.arg = names.get(node.arg, node.arg)


def _variables(tree: ast.AST) -> set[str]:
    names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    return names | {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}


def _rename_variables(tree: ast.Module) -> None:
    """Renames private globals, and arguments, whose names are kept for calls by keyword."""
    private = set(filter(None, map(_defined_name, tree.body))) - set(_PUBLIC_GLOBALS)
    names = _assign(private, _variables(tree))
    _rename(tree, names)
    keywords = {node.arg for node in ast.walk(tree) if isinstance(node, ast.keyword)}
    for node in tree.body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and node.name in private:
            node.name = names[node.name]
            for function in ast.walk(node):
                if isinstance(function, ast.FunctionDef):
                    arguments = {argument.arg for argument in function.args.args} - keywords
                    _rename(function, _assign(arguments - {"self"}, _variables(function)))
