"""Every released command line still parses, with the same defaults."""

import argparse
from contextlib import suppress

from release.pins import assert_kept, fact, literal

from beatwire.host.cli import main

# Tried on each flag that has no choices, to learn what kind of value it takes.
SAMPLE_VALUES = ("-1", "0", "7", "2.5", "max", "word")
ARITY = {0: ["switch"], "?": ["none", "one"], "*": ["none", "one", "many"], "+": ["one", "many"]}


def parser_of(words, monkeypatch):
    """The parser that `main` builds for a command line, caught as it is put to use."""
    caught = []

    def catch(parser, *_):
        caught.append(parser)
        raise SystemExit

    with monkeypatch.context() as patch, suppress(SystemExit):
        patch.setattr(argparse.ArgumentParser, "parse_known_args", catch)
        main(words)
    return caught[0]


def subcommands(parser):
    groups = [a.choices for a in parser._actions if isinstance(a, argparse._SubParsersAction)]
    return groups[0] if groups else {}


def accepted_values(action):
    words = []
    for word in () if action.nargs == 0 else action.choices or SAMPLE_VALUES:
        with suppress(ValueError, argparse.ArgumentTypeError):
            (action.type or str)(word)
            words.append(word)
    return ["any text"] if tuple(words) == SAMPLE_VALUES else map(repr, words)


def flag_facts(command, parser):
    places, needed = 0, []
    for action in parser._actions:
        if isinstance(action, argparse._HelpAction | argparse._SubParsersAction):
            continue
        places += not action.option_strings
        required = action.required and action.nargs != "*"
        traits = [
            *ARITY.get(action.nargs, ["one" if action.nargs is None else action.nargs]),
            *["repeats"] * isinstance(action, argparse._AppendAction),
            *[f"default={literal(action.default)}"] * (not required),
            *accepted_values(action),
        ]
        for flag in action.option_strings or [f"#{places}"]:
            yield fact(f"{command} {flag}", "has", traits)
            needed += [flag] * required
    yield fact(command, "needs", needed)
    for word, inner in subcommands(parser).items():
        yield from flag_facts(f"{command} {word}", inner)


def test_commands_and_flags_are_kept(monkeypatch):
    top = parser_of([], monkeypatch)
    facts = [fact("beatwire", "has", top._option_string_actions)]
    for name in subcommands(top):
        facts += flag_facts(name, subcommands(parser_of([name], monkeypatch))[name])
    assert_kept("flags", "flags", facts)
