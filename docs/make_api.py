"""Writes api.md from the docstrings of the public names: `python docs/make_api.py`."""

import inspect
import re
import textwrap
from pathlib import Path

import lattice

PAGE = Path(__file__).with_name("api.md")

_OPENING = """# Python API

Every public name, as in `lattice.simulate`. [Commands and Python](commands.md) says which to use for what, and
[Results](results.md) what the returned Datasets hold. `docs/make_api.py` writes this page from the docstrings.
"""
_SECTION = re.compile(r"^(Args|Attributes|Returns|Raises):\n((?: {4}.*\n?)+)", re.MULTILINE)


def page() -> str:
    public = {name: getattr(lattice, name) for name in lattice.__all__}
    parts = [_OPENING]
    for title, belongs in (("Functions", inspect.isfunction), ("Types", inspect.isclass)):
        chosen = {name: thing for name, thing in public.items() if belongs(thing)}
        parts += [f"## {title}\n", _wrapped(", ".join(f"[{name}](#{anchor})" for name, anchor in _anchors(chosen)))]
        parts += [f"### {_heading(name, thing)}\n\n{_entry(name, thing)}" for name, thing in chosen.items()]
    return "\n".join(parts)


def _heading(name, thing) -> str:
    """`Equilibria` and `equilibria` would otherwise share an anchor."""
    return f"class {name}" if inspect.isclass(thing) else name


def _anchors(chosen):
    return [(name, _heading(name, thing).lower().replace(" ", "-")) for name, thing in chosen.items()]


def _entry(name, thing) -> str:
    if inspect.isfunction(thing):
        return f"```python\n{_signature(name, thing)}```\n\n{_prose(thing)}"
    members = [(key, member) for key, member in vars(thing).items() if not key.startswith("_")]
    parts = [_prose(thing)]
    for key, member in members:
        if inspect.isfunction(member):
            parts.append(f"**`.{_signature(key, member).strip()}`**: {_prose(member)}")
        elif isinstance(member, property):
            parts.append(f"**`.{key}`**: {_prose(member)}")
    return "\n".join(parts)


def _signature(name, function) -> str:
    """Without the arguments' types, which their descriptions give more plainly."""
    signature = inspect.signature(function)
    arguments = [entry.replace(annotation=entry.empty) for key, entry in signature.parameters.items() if key != "self"]
    returned = inspect.formatannotation(signature.return_annotation)
    return _wrapped(name + str(inspect.Signature(arguments)) + " -> " + re.sub(r"\w+\.|'", "", returned), "    ")


def _prose(thing) -> str:
    return _SECTION.sub(_section, inspect.getdoc(thing) + "\n")


def _section(found) -> str:
    title, body = found[1], textwrap.dedent(found[2])
    if title == "Returns":
        return f"*Returns:* {body}"
    entries = re.sub(r"^(\S+):", r"- `\1`:", body, flags=re.MULTILINE)
    return f"*{'Arguments' if title == 'Args' else title}:*\n\n{entries}"


def _wrapped(text, indent="") -> str:
    return textwrap.fill(text, 116, subsequent_indent=indent, break_on_hyphens=False) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
