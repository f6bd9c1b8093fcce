"""Lists the public names, arguments and flags: python -m tests.project.surface"""

import dataclasses
import inspect

import stream_addis
from stream_addis.cli.main import COMMANDS, _parser


def _arguments(function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        is_positional = argument.kind is argument.POSITIONAL_OR_KEYWORD
        default = "" if argument.default is argument.empty else f"={argument.default!r}"
        if argument.name != "self":
            yield f"{place}:" * is_positional + argument.name + default


def _members(thing):
    if inspect.isfunction(thing):
        return _arguments(thing)
    if hasattr(thing, "model_fields"):
        return thing.model_fields
    if dataclasses.is_dataclass(thing):
        return [field.name for field in dataclasses.fields(thing)]
    return getattr(thing, "__struct_fields__", ())


def surface():
    """One line for each thing, with the words that belong to it."""
    found = {}
    for name in stream_addis.__all__:
        thing = getattr(stream_addis, name)
        found[name] = list(_members(thing))
        for method, function in inspect.getmembers(thing, inspect.isroutine):
            is_ours = (getattr(function, "__module__", None) or "").startswith("stream_addis")
            is_public = method == "__init__" or not method.startswith("_")
            if is_ours and is_public and not found[name]:
                found[f"{name}.{method}"] = list(_arguments(function))
    for command in COMMANDS:
        parser = _parser(command)._subparsers._group_actions[0].choices[command]
        found[command] = [
            flag for flag in parser._option_string_actions if flag not in ("-h", "--help")
        ]
    return found


if __name__ == "__main__":
    for name, words in surface().items():
        print(name, *words)
