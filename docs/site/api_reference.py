"""The directive `api`: autodoc for exported classes, with each param once and none of Spark's own.

What a class has from an exported base is listed under that base alone.
"""

import re
from argparse import ArgumentParser
from functools import cached_property
from inspect import isroutine

from sphinx.domains.python import PyMethod
from sphinx.util.docutils import SphinxDirective

import ldaspark
from ldaspark.cli import flags
from ldaspark.cli.main import COMMANDS

EXPORTED = [getattr(ldaspark, name) for name in ldaspark.__all__]
# The other classes are results, which a user does not construct.
CONSTRUCTED = {"DiscriminantTuner", "Report", "SegmentedDiscriminantAnalysis"}
PRIVATE_TYPES = {
    r"[\w.~]*DataFrame \|[^,]*LazyFrame": "table",
    r"[\w.~]*ArrowStream \| [\w.~]*LazyFrame": "table in memory",
    r"[\w.~]*\bM\b": "DiscriminantModel",
    r": [\w.~]*Unpack\[\w+\]": "",
}


class Api(SphinxDirective):
    required_arguments = 1

    def run(self):
        name = self.arguments[0]
        owner = getattr(ldaspark, name)
        lines = [".. currentmodule:: ldaspark", "", f".. autoclass:: {name}"]
        if members := own_members(owner):
            lines.append(f"   :members: {', '.join(members)}")
        return self.parse_text_to_nodes("\n".join(lines))


class PublicMethod(PyMethod):
    """Autodoc writes an overload's signature without the event that could change it."""

    def get_signatures(self):
        return [in_public_names(signature) for signature in super().get_signatures()]


def exported_base(owner):
    return next((base for base in owner.__mro__[1:] if base in EXPORTED), object)


def params(owner):
    return owner._declared() if hasattr(owner, "_declared") else {}


def own_members(owner):
    accessors = {verb + param.title for param in params(owner).values() for verb in ("get", "set")}
    inherited = exported_base(owner).__mro__
    names = {
        name
        for base in owner.__mro__
        if base.__module__.startswith("ldaspark") and base not in inherited
        for name, member in vars(base).items()
        if isinstance(member, property | cached_property) or isroutine(member)
    }
    return sorted(name for name in names - accessors if not name.startswith("_"))


def is_estimator(owner):
    return hasattr(owner, "fit") and bool(params(owner))


def own_params(owner):
    inherited = params(exported_base(owner)).values()
    return [param for param in params(owner).values() if not any(param is p for p in inherited)]


def describe(param):
    return [
        f".. attribute:: {param.name}",
        f"   :type: {param.type.given}{' | None' * (param.default is None)}",
        f"   :value: {param.default!r}",
        "",
        f"   {param.__doc__}",
        "",
    ]


def list_params(app, what, name, owner, options, lines):
    """In place of `Args:`, so that a param can be linked to, and search finds it by its name."""
    if what != "class":
        return
    if is_estimator(owner) and "Args:" in lines and owner.__name__ not in CONSTRUCTED:
        del lines[lines.index("Args:") :]
    base = exported_base(owner)
    if base is not object:
        lines += ["", f"It also has all that `{base.__name__}` has.", ""]
    if is_estimator(owner):
        lines += ["", ".. rubric:: Params", ""]
        for param in own_params(owner):
            lines += describe(param)
        if own_members(owner):
            lines += [".. rubric:: Methods", ""]


def keep_colons(app, what, name, member, options, lines):
    """Napoleon takes what is before a colon in a property's first line for its type."""
    if what == "property":
        lines[:0] = ["..", ""]  # an empty comment


def shorten_signature(app, what, name, owner, options, signature, returned):
    if signature is None:
        return None
    if what in ("class", "exception") and owner.__name__ not in CONSTRUCTED:
        return ("(**params)" if is_estimator(owner) else "", None)
    return (in_public_names(signature), returned and in_public_names(returned))


def in_public_names(annotations):
    for pattern, public in PRIVATE_TYPES.items():
        annotations = re.sub(pattern, public, annotations)
    return annotations


def command_line():
    """The jobs' flags, for sphinx-argparse."""
    top = ArgumentParser(prog="ldaspark")
    commands = top.add_subparsers()
    for name, module in COMMANDS.items():
        usage = f"ldaspark {name} {module.USAGE} [options]"
        command = commands.add_parser(name, usage=usage, description=module.__doc__)
        module.add_flags(command)
        flags.add_running(command)
    return top


def setup(app):
    app.add_directive("api", Api)
    app.add_directive_to_domain("py", "method", PublicMethod, override=True)
    app.connect("autodoc-process-docstring", list_params, priority=400)  # before napoleon
    app.connect("autodoc-process-docstring", keep_colons, priority=400)
    app.connect("autodoc-process-signature", shorten_signature)
