"""Cutting a formula into numbers, names and signs, whether it was typed or copied from a paper."""

import re
import unicodedata
from collections.abc import Collection

NAME = r"[^\W\d]\w*"

# An accent may be a character of its own, after its letter.
_WORD = r"[^\W\d][\w\u0300-\u036f]*"
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{_WORD}(?:\.{_WORD})?|\*\*|[<>]=|\S")
_RAISED = "\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079\u207a\u207b"
_LOWERED = str.maketrans(_RAISED, "0123456789+-")
# Dashes, crosses, dots, slashes and inequalities.
_TYPESET = str.maketrans(
    dict(zip("\u2013\u2212\u00d7\u00b7\u22c5\u2217\u00f7\u2215\u2264\u2265", [*"--****//", "<=", ">="], strict=True))
)


def tokens(text: str, known: Collection[str]) -> list[str]:
    """The tokens of `text`. Names are spelt as in `known`, and a superscript is a power unless it is part of one."""
    found, raised = [], False
    for token in _TOKEN.findall(text.translate(_TYPESET)):
        name = declared(token, known)
        for part in [name] if name in known else re.findall(f"[{_RAISED}]+|[^{_RAISED}]+", token):
            was_raised, raised = raised, part not in known and part[0] in _RAISED
            if raised:
                found += ["^"] * (not was_raised) + [part.translate(_LOWERED)]
            else:
                found.append(declared(part, known))
    return found


def is_name(token: str) -> bool:
    """Whether `token` is a name, and not a number or a sign."""
    return bool(re.match(NAME, token))


def declared(name: str, known: Collection[str]) -> str:
    """`name` as `known` spells it, since Unicode has two of some letters, such as mu. Otherwise `name` itself."""
    if name in known or not is_name(name):
        return name
    plain = _plain(name)
    alike = [other for other in known if not (other.isascii() and name.isascii()) and _plain(other) == plain]
    return alike[0] if len(alike) == 1 else name


def names_in(text: str, known: Collection[str]) -> set[str]:
    """The names among `known` that `text` mentions. It need not be a valid expression."""
    return {token for token in tokens(text, known) if token in known}


def _plain(name: str) -> list[str]:
    # Superscripts are kept apart, or x squared would be the name x2.
    parts = re.split(f"([{_RAISED}])", name)
    return [part if part in _RAISED else unicodedata.normalize("NFKC", part) for part in parts]
