"""The text of model files: reading it as people save it, and writing it as people would."""

import re
import textwrap
import tomllib
from collections.abc import Mapping
from typing import Any

import tomli_w

from ..errors import ModelError, quote
from .decoding import decode
from .limits import MAX_FILE_BYTES

# Strings and comments are matched first so that they pass through as they are.
_PIECE = re.compile(
    r'''(?P<kept>"""(?:\\.|[^\\])*?"""|\'\'\'.*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|\#[^\n]*)'''
    r"|[“”„]{3}(?P<long>[^“”]*)[“”]{3}"
    r'|[“”„"](?P<double>[^“”"\n]*)[“”"]'
    r"|[‘’](?P<single>[^‘’\n]*)[‘’']"
    r"|(?P<key>[^\W\d]\w*+)(?=\s*=)"
    r"|(?P<word>\w++)"
    r"|(?P<minus>[−–])"
    r"|(?P<space>[\u00a0\u2009\u202f\u200b\ufeff])",
    re.DOTALL,
)


def _straighten(match: re.Match[str]) -> str:
    """What a word processor changed, changed back; and Greek keys, quoted as TOML wants them."""
    kind = match.lastgroup
    if kind in ("long", "double", "single"):
        mark = {"long": '"""', "double": '"', "single": "'"}[kind]
        return f"{mark}{match[kind]}{mark}"
    if kind == "key" and not match[0].isascii():
        return f'"{match[0]}"'
    return {"minus": "-", "space": " "}.get(kind or "", match[0])


def check_size(size: int) -> None:
    """Refuse a model file that is too large, before it is read."""
    if size > MAX_FILE_BYTES:
        raise ModelError(
            f"The model file is larger than the limit of {MAX_FILE_BYTES // 2**20} MB. Keep data "
            "in a file of its own, and name it in `initial`."
        )


def _explain(error: tomllib.TOMLDecodeError, text: str) -> str:
    message = f"The model file is not valid TOML: {error}."
    if found := re.search(r"at line (\d+)", str(error)):
        line = text.split("\n")[int(found[1]) - 1].strip()
        message += f" The line reads {quote(line, 100)}."
        if re.match(
            r"(phi|partner_phi|effect|label|rate|initial|name|agent|partner|target|title)\s*=\s*[^\"'{\s]",
            line,
        ):
            message += " Put formulas and names in quotes."
        elif re.search(r"=\s*-?\d+,\d", line):
            message += " Write decimals with a point."
        elif "\\" in line:
            message += " Write paths with /, or put them in single quotes."
    return message


def read_toml(content: str | bytes) -> dict[str, Any]:
    """The tables in a model file's content."""
    check_size(len(content))
    text = decode(content if isinstance(content, bytes) else content.encode(errors="replace"))
    if fenced := re.fullmatch(r"\s*+```\w*+(\n.*)```\s*+", text, re.DOTALL):
        text = fenced[1]  # Copied from a page with its Markdown fence.
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            if text.isascii():
                raise
            return tomllib.loads(_PIECE.sub(_straighten, text))
    except tomllib.TOMLDecodeError as error:
        raise ModelError(_explain(error, text)) from None
    except (RecursionError, ValueError):
        raise ModelError(
            "The model file nests brackets too deeply, or has a number with too many digits."
        ) from None


def _value(value: Any, multiline: bool = False) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_line(*entry) for entry in value.items())} }}"
    if isinstance(value, list):
        items = ", ".join(map(_value, value))
        if len(items) < 60:
            return f"[{items}]"
        if any(isinstance(item, str | list) for item in value):  # No line may break in a text.
            return "[\n" + "".join(f"  {_value(item)},\n" for item in value) + "]"
        lines = textwrap.fill(
            items, 100, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False
        )
        return f"[\n{lines}\n]"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    return tomli_w.dumps({"v": value}, multiline_strings=multiline)[len("v = ") : -1]


def _line(key: str, value: Any) -> str:
    name = tomli_w.dumps({key: 0}).removesuffix(" = 0\n")
    if key == "domain" and isinstance(value, list):
        value = [float(end) if end in ("inf", "-inf") else end for end in value]
    # TOML drops the carriage returns in a multi-line string.
    return f"{name} = {_value(value, multiline=isinstance(value, str) and chr(13) not in value)}"


def write_toml(document: Mapping[str, Any]) -> str:
    """A model's tables as text. tomli-w writes the values; left alone it would inline blocks."""
    top, sections = [], []
    for key, value in document.items():
        if isinstance(value, list):
            sections += [(f"[[{key}]]", block) for block in value]
        elif isinstance(value, Mapping):
            sections += [(f"[{key}]", value)] if value else []
        else:
            top.append(_line(key, value))
    blocks = [[head, *(_line(*entry) for entry in block.items())] for head, block in sections]
    return "\n\n".join("\n".join(lines) for lines in [top, *blocks]) + "\n"
