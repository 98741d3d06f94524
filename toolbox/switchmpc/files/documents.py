"""TOML and JSON text as plain tables."""

import json
import re
import tomllib
from collections.abc import Callable
from typing import Any

from .. import limits
from ..errors import ModelError

_BRACKETS = re.compile(r""""(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#[^\n]*+|([\[\]{}])""")
_DOTTED = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){{{limits.NESTING}}}""")
_BARE_MATRIX = re.compile(r"([=:][ \t]*+)(\[[-+.,;\deE\s\u2212]*+\])")
_SLIPS = (
    ("[\u201c\u201d]", "it has curly quotes, where straight ones are needed"),
    ("^```", "remove the Markdown fence"),
    (r"^[ \t]*+(//|%)", "only TOML has comments, and they start with #"),
    (r",\s*+}", "remove the comma before the closing brace"),
)


def parse_document(text: str, suffix: str) -> Any:
    _require_shallow(text)
    is_json = suffix == ".json" or (suffix != ".toml" and text.lstrip().startswith("{"))
    parse: Callable[[str], Any] = parse_json if is_json else tomllib.loads
    try:
        return parse(text)
    except ModelError:
        raise
    except RecursionError:
        raise _too_deep() from None
    except ValueError:
        pass
    # Neither format allows A = [1 2; 3 4] without quotes, but it has only one meaning.
    try:
        return parse(_BARE_MATRIX.sub(_quoted, text))
    except (ValueError, RecursionError) as error:
        hint = next((f"; {advice}" for pattern, advice in _SLIPS if re.search(pattern, text, re.MULTILINE)), "")
        raise ModelError(f"this is not valid {'JSON' if is_json else 'TOML'}: {error}{hint}") from None


def parse_json(text: str) -> Any:
    return json.loads(text, object_pairs_hook=_without_repeats)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ModelError(f"the key {key!r:.80} is given twice")
        table[key] = value
    return table


def _quoted(match: re.Match[str]) -> str:
    head, matrix = match.groups()
    if not re.search(r";|[\d.]\s+[-+.\d\u2212]", matrix):
        return match[0]
    return head + json.dumps(matrix) + "\n" * matrix.count("\n")


def _require_shallow(text: str) -> None:
    depth = 0
    for match in _BRACKETS.finditer(text):
        if match[1]:
            depth = depth + 1 if match[1] in "[{" else max(depth - 1, 0)
            if depth > limits.NESTING:
                raise _too_deep()
    if _DOTTED.search(text):
        raise _too_deep()


def _too_deep() -> ModelError:
    return ModelError(f"the nesting is deeper than the limit of {limits.NESTING} levels")
