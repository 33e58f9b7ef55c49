"""Plain data as JSON, TOML and YAML text."""

from __future__ import annotations

import datetime
import json
import re
import tomllib
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

from qmodel.errors import ModelError, Problem

from ..files import FilePath, file_error
from .data import MOST_DEPTH, TOO_DEEP

__all__ = ["FORMATS", "syntax_error"]

_TOML_NULL = {"$null": True}  # TOML has no null, and a tool's meta may need one
_TOML_KEY = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
# tomllib takes quadratic time over a dotted key, so a very long one must not reach it.
_TOML_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])[ \t]*+(?:{_TOML_KEY}[ \t]*+\.[ \t]*+){{{MOST_DEPTH}}}", re.M)
_HINTS = {
    r"[\u2018\u2019\u201c\u201d]": "use straight quotation marks",
    r"[\xa0\u202f\u200b]": "replace the no-break or invisible space by a plain one",
    r"[=:]\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"[=:]\s*\d+,\d": "write numbers with a decimal point and no separators",
}


class Format(NamedTuple):
    read: Callable[[str, FilePath], Any]
    write: Callable[[dict[str, Any]], str]


def syntax_error(path: FilePath, text: str, line: int, complaint: str) -> ModelError:
    """The error for a line, counted from 1, with the line itself and its likely cause."""
    lines = text.split("\n", line)[:line]
    near = "\n".join(each[:500] for each in lines[-2:])  # a parser often stumbles one line after the cause
    mend = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, near)), "")
    return file_error("syntax", path, f"line {line}: {complaint}, in {lines[-1].strip()!r:.100}", mend)


def _read_json(text: str, path: FilePath) -> Any:
    def table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(entries := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            where = f" of {entries['name']!a:.60}" if isinstance(entries.get("name"), str) else ""
            raise file_error("syntax", path, f"the key {key!a:.60}{where} is given twice", "remove one")
        return entries

    try:
        return json.loads(text, object_pairs_hook=table)
    except json.JSONDecodeError as error:
        raise syntax_error(path, text, error.lineno, f"not valid JSON ({error.msg})") from None
    except RecursionError:
        raise file_error("too-deep", path, TOO_DEEP) from None
    except ModelError:
        raise
    except ValueError:
        raise file_error("too-large", path, "holds a number with too many digits") from None


def _write_json(document: dict[str, Any]) -> str:
    """One line for each node and edge, which keeps a file short and its diffs clear."""

    def entry(key: str, value: Any) -> str:
        if not isinstance(value, list) or not value:
            return f'  "{key}": {json.dumps(value, ensure_ascii=False)}'
        items = ",\n".join(f"    {json.dumps(item, ensure_ascii=False)}" for item in value)
        return f'  "{key}": [\n{items}\n  ]'

    return "{\n" + ",\n".join(entry(key, value) for key, value in document.items()) + "\n}\n"


def _read_toml(text: str, path: FilePath) -> Any:
    if _TOML_DEEP_KEY.search(text):
        raise file_error("too-deep", path, TOO_DEEP)
    try:
        return _from_toml(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        reason, _, place = str(error).rpartition(" (at ")
        line = int(found[1]) if (found := re.match(r"line (\d+)", place)) else text.rstrip().count("\n") + 1
        reason = reason.replace("Cannot overwrite a value", "a key is given twice")
        raise syntax_error(path, text, line, f"not valid TOML ({reason:.200})") from None
    except RecursionError:
        raise file_error("too-deep", path, TOO_DEEP) from None
    except ValueError:
        raise file_error("too-large", path, "holds a number with too many digits") from None


def _from_toml(value: Any) -> Any:
    if isinstance(value, dict):
        return None if value == _TOML_NULL else {key: _from_toml(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_from_toml(item) for item in value]
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else value


def _write_toml(document: dict[str, Any]) -> str:
    """Laid out as a person would type it. TOML libraries give each law a section and each number a line."""
    sections = {key: document[key] for key in ("classes", "regions", "nodes") if key in document}
    lines = [_toml_pair(key, value) for key, value in document.items() if key not in (*sections, "edges")]
    lines += ["", "edges = [", *(f"  {_toml_value(edge)}," for edge in document["edges"]), "]"]
    for key, tables in sections.items():
        for table in tables:
            lines += ["", f"[[{key}]]", *(_toml_pair(*pair) for pair in table.items())]
    return "\n".join(lines) + "\n"


def _toml_pair(key: str, value: Any) -> str:
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _toml_value(key)} = {_toml_value(value)}"


def _toml_value(value: Any) -> str:
    if value == _TOML_NULL:
        message = f"meta holds {value}, which stands for null in TOML"
        raise ModelError(Problem("bad-value", message, mend="save as JSON or YAML", field="meta"))
    if value is None or isinstance(value, dict):
        pairs = ", ".join(_toml_pair(*pair) for pair in (_TOML_NULL if value is None else value).items())
        return f"{{ {pairs} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml_value, value))}]"
    return json.dumps(value, ensure_ascii=False).replace(
        "\x7f", "\\u007f"
    )  # TOML spells scalars as JSON does


def _read_yaml(text: str, path: FilePath) -> Any:
    from . import yaml_text

    return yaml_text.read(text, path)


def _write_yaml(document: dict[str, Any]) -> str:
    from . import yaml_text

    return yaml_text.write(document)


FORMATS = {
    ".json": Format(_read_json, _write_json),
    ".toml": Format(_read_toml, _write_toml),
    ".yaml": Format(_read_yaml, _write_yaml),
    ".yml": Format(_read_yaml, _write_yaml),
}
