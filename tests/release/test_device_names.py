"""What firmware builds on: the C headers, the Arduino library and the MicroPython package."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from release.pins import assert_kept, fact

C_HEADERS = ("beatwire.h", "link.h", "model_data.h")
# Callers own these but never fill them, so the order and the types of their fields are free.
STATE = ("bw_model", "bw_pipeline", "bw_link")
CONSTANT = re.compile(
    r"BW_(OK|NO_SIGNAL|(ERR|LABEL|EVENT|FEATURE|DEFAULT|POSITION)_\w+|TICK_HZ|BLOCK_TICKS"
    r"|(LOW|HIGH)EST_RATE_HZ|PIPELINE_VERSION|MODEL_FORMAT|MODEL_DATA_HASH)"
)
MAY_RISE = ("BW_EVENT_COUNT", "BW_FEATURE_COUNT", "BW_PIPELINE_VERSION", "BW_MODEL_FORMAT")
# The compiled package keeps only these names, so they are all that a program can use.
MICROPYTHON = {
    "model": ["Model", "ModelError"],
    "pipeline": ["Pipeline", "sample_step"],
    "serve": ["Board", "ModelFile", "serve"],
    "console": ["Console", "run"],
    "sampler": ["Sampler"],
}
# Run apart, since the device's package is called `beatwire` too.
DESCRIBE_MICROPYTHON = """
import builtins, importlib, inspect, json, sys, time, types
from release.pins import fact, literal, parameters

same = lambda value: value
sys.modules["micropython"] = types.SimpleNamespace(const=same, viper=same, native=same)
builtins.ptr8 = builtins.ptr16 = builtins.ptr32 = builtins.uint = same
time.ticks_add = time.ticks_diff = time.ticks_us = time.ticks_ms = same
for module, names in json.loads(sys.argv[1]).items():
    for name in names:
        thing = getattr(importlib.import_module(f"beatwire.{module}"), name)
        if isinstance(thing, type) and issubclass(thing, Exception):
            print(fact(f"{module}.{name} bases", "has", [b.__name__ for b in thing.__mro__[1:-2]]))
            continue
        print(fact(f"{module}.{name}", "takes", parameters(thing)))
        for member, value in inspect.getmembers(thing):
            if member[0] != "_" and callable(value):
                print(fact(f"{module}.{name}.{member}", "takes", parameters(value)))
            elif member[0] != "_":
                print(f"{module}.{name}.{member} is {literal(value)}")
"""


def output_of(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def clang(need_tool):
    return need_tool("clang", package="clang")


def declarations(clang, source, *flags):
    tree = output_of(clang, "-fsyntax-only", "-Xclang", "-ast-dump=json", *flags, "-", input=source)
    return json.loads(tree)["inner"]


def walk(node):
    yield node
    for inner in node.get("inner", ()):
        yield from walk(inner)


def children(node, kind):
    return [inner for inner in node.get("inner", ()) if inner["kind"] == kind]


def type_of(node):
    """Without the lengths of arrays, which the constants give."""
    spelling = re.sub(r" ?\[\d+\]", "[]", node["type"]["qualType"])
    return spelling.replace(", ", ",")


def c_facts(nodes):
    records = {node["id"]: node for node in nodes if node["kind"] == "RecordDecl"}
    for node in nodes:
        name = node.get("name", "")
        if name.startswith("bw_") and node["kind"] in ("FunctionDecl", "VarDecl"):
            yield f"{name} is {type_of(node)}"
        elif name.startswith("bw_") and node["kind"] == "TypedefDecl":
            named = (inner["decl"]["id"] for inner in walk(node) if "decl" in inner)
            fields = children(records.get(next(named, None), {}), "FieldDecl")
            if name in STATE:
                yield fact(name, "has", [field["name"] for field in fields])
            else:
                yield fact(name, "starts", [f"{f['name']}:{type_of(f)}" for f in fields])


def test_the_c_headers_are_kept(exported, clang, tmp_path):
    folder = exported / "c"
    source = "".join(f'#include "{name}"\n' for name in C_HEADERS)
    nodes = declarations(clang, source, "-xc", f"-I{folder}")
    macros = output_of(clang, "-E", "-dM", "-xc", f"-I{folder}", "-", input=source)
    enums = [n["name"] for top in nodes for n in walk(top) if n["kind"] == "EnumConstantDecl"]
    constants = filter(CONSTANT.fullmatch, [*enums, *re.findall(r"#define (\w+)", macros)])
    own = set(re.findall(r"\bbw_\w+", "".join((folder / name).read_text() for name in C_HEADERS)))
    functions = [n["name"] for n in nodes if n["kind"] == "FunctionDecl" and n["name"] in own]

    # Built as docs/export.md says, so a function that is only declared does not pass.
    lines = [f"{{ void (*volatile f)(void) = (void (*)(void)){name}; }}" for name in functions]
    for name in [*constants, "BW_STEP(360)", "BW_STEP(128.5)", "BW_READ(bw_model_data[0])"]:
        verb = "reaches" if name in MAY_RISE else "is"
        lines.append(f'printf("{name} {verb} %lld\\n", (long long){name});')
    body = "\n".join(lines)
    (tmp_path / "main.c").write_text(f"#include <stdio.h>\n{source}int main(void) {{\n{body}\n}}\n")
    runtime = [path for path in folder.glob("*.c") if path.name != "example.c"]
    output_of(clang, f"-I{folder}", "main.c", *runtime, "-o", "main", cwd=tmp_path)
    values = output_of(tmp_path / "main").splitlines()

    # The headers name the stages' own structs, but only as parts of the state.
    # A model's fields are marked private.
    inner = {"bw_model", "bw_filter", "bw_qrs", "bw_context", "bw_rhythm", "bw_inbox", "bw_outbox"}
    facts = [*c_facts(nodes), *values]
    assert_kept("device", "C", facts, lambda line: line in values or line.split()[0] in own - inner)


def cpp_parameter(node):
    if "init" not in node:
        return type_of(node)
    values = [
        inner.get("value", inner["kind"]) for inner in walk(node) if "Literal" in inner["kind"]
    ]
    return f"{type_of(node)}={''.join(values).replace('CXXNullPtrLiteralExpr', 'nullptr')}"


def cpp_facts(scope, prefix):
    access = "public"
    if scope.get("tagUsed") == "class":
        access = "private"
    for node in scope.get("inner", ()):
        access = node.get("access", access)
        if access != "public" or node.get("isImplicit") or "name" not in node:
            continue
        name = f"{prefix}::{node['name']}"
        if node["kind"] in ("FunctionDecl", "CXXMethodDecl"):
            yield fact(name, "takes", map(cpp_parameter, children(node, "ParmVarDecl")))
            yield f"{name} result is {type_of(node).partition(' (')[0]}"
        elif node["kind"] == "CXXRecordDecl":
            yield from cpp_facts(node, name)
        elif "type" in node:
            yield f"{name} is {type_of(node)}"


def test_the_arduino_library_is_kept(exported, clang, tmp_path):
    (tmp_path / "Arduino.h").write_text("#include <stdint.h>\nclass Stream;\n")
    flags = ["-xc++", f"-I{tmp_path}", f"-I{exported / 'arduino' / 'src'}"]
    nodes = declarations(clang, "#include <Beatwire.h>\n", *flags)
    spaces = [node for node in nodes if node.get("name") == "beatwire"]
    facts = [line for space in spaces for line in cpp_facts(space, "beatwire")]
    # Sketches reach the C runtime through the same header.
    reached = {inner.get("name") for node in nodes for inner in walk(node)}
    facts += sorted(reached & {"bw_init", "bw_link_init", "bw_model_data"})
    assert_kept("device", "Arduino", facts)


def test_the_micropython_package_is_kept(exported):
    path = f"{exported / 'micropython'}:{Path(__file__).parents[1]}"
    script = ("-c", DESCRIBE_MICROPYTHON, json.dumps(MICROPYTHON))
    described = output_of(sys.executable, "-SBP", *script, env={"PYTHONPATH": path})
    assert_kept("device", "MicroPython", described.splitlines())
