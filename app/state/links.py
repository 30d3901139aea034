"""A whole workspace as a link or as a file. docs/sharing.md describes both formats.

Everything here is driven by the workspace's `FIELDS`. A field may hold plain values and models,
nested in lists and tables, and one that an older link lacks takes its default.
"""

import base64
import json
import re
import zlib
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import unquote

from param.parameterized import batch_call_watchers

from mpcm_core import Model, ModelError, Table
from mpcm_core.errors import Stop, quote
from mpcm_core.model import decode, fields

from .workspace import FIELDS, Workspace

FORMAT = 1
# The query that tells the server to wait for the fragment, which a request does not carry.
MARK = "link"
MAX_LINK_LENGTH = 32_000
MAX_STATE_BYTES = 16 * 2**20
FILE_ENDING = ".mpcm.json"

_MODEL = "@model"
_MOST_MODELS = 8
# Deflate's preset dictionary: text that most links repeat, and so need not hold. It is part of
# format 1. Changing one byte of it would break every link that has been sent.
_COMMON_TEXT = (
    b" population distribution illustrative threshold opinion density agent's state and the mass "
    b"of each with that from into who meet toward their they then which until more than when is "
    b'Try: Raise Lower Set to the \\n\\n"note":"","states":[0.0,"densities":[0.0,where(abs(x - y) <'
    b' clip(x + min(max(sqrt(uniform(u, 0, 1)beta(u, normal(u, 0.5, 0.1)","mass":1.0},(1 - x) * z '
    b'"tau-leaping""hybrid""galerkin""per_interaction""none""compare""heat""moments""rule"true,'
    b'right(x, y, gamma)away(x, y, gamma, a)toward(x, y, gamma, a)","rate":1.0,"target":"'
    b'{"model":{"@model":{"format":1,"title":"","description":"Each meeting with the environment '
    b'","parameters":{"gamma":{"value":0.4,"min":0.0,"max":1.0},"a":{"value":0.5,"min":0.0,"max":'
    b'1.0}},"subsystem":[{"name":"agents","domain":[0.0,1.0],"initial":"exp(-(u - 0.8)^2 / 0.01)"'
    b'},{"name":"environment","domain":[0.0,1.0],"initial":"exp(-(u - 0.5)^2 / 0.01)"}],"interact'
    b'ion":[{"agent":"agents","partner":"environment","phi":"left(x, y, gamma)","rate":1.0}],"run"'
    b':{"t_end":20.0,"method":"mpcm"}}},"example":"","method":"mpcm","nodes":100,"correction":"glo'
    b'bal","dt":null,"tolerance":0.0001,"agents":100000,"bins":100,"tau":0.001,"threshold":1000,"r'
    b'uns":1,"seed":1,"t_end":20.0,"compare_runs":20,"log":false,"cumulative":false,"hidden":[],"s'
    b'ubsystem":"agents","interaction":0,"tab":"density","view":"explore","time":0.0,"playing":fal'
    b'se,"speed":1.0}'
)

Values = Mapping[str, Any]


def pack(values: Values) -> str:
    """`Workspace.values()` as FORMAT.BODY.CHECKSUM, of any length; see `fits`."""
    packer = zlib.compressobj(9, wbits=-15, zdict=_COMMON_TEXT)
    packed = packer.compress(_json(values, separators=(",", ":"))) + packer.flush()
    text = f"{FORMAT}.{base64.urlsafe_b64encode(packed).decode().rstrip('=')}"
    # Last, so that a link ends in a letter or digit, which no mail program takes for punctuation.
    return f"{text}.{_checksum(text)}"


def fits(payload: str) -> bool:
    return len(payload) <= MAX_LINK_LENGTH


def address(page: str, payload: str) -> str:
    """The link that opens a payload on the page at this URL."""
    return f"{page}?{MARK}#{payload}"


def unpack(payload: str, longest: int = MAX_LINK_LENGTH) -> dict[str, Any]:
    """Every field of the workspace in a payload, or a `ModelError` that says what is wrong."""
    if len(payload) > longest:
        raise ModelError(
            f"It has {len(payload):,} characters, and the limit is {longest:,}. Ask for the work "
            "as a file."
        )
    # Mail wraps long lines, and a sentence's closing marks get copied with a link.
    text = "".join(unquote(payload).split()).rstrip(".,;:!?)]>\"'")
    if not text:
        raise ModelError("The part after its # is missing. Copy the whole link again.")
    if version := re.match(r"([0-9]{1,9})\.", text):
        _check_format(int(version[1]))
    damaged = ModelError("It was cut short or changed on its way. Copy the whole link again.")
    parts = re.fullmatch(r"(1\.([A-Za-z0-9_-]+))\.([0-9a-f]{8})", text)
    if not parts or parts[3] != _checksum(parts[1]):
        raise damaged
    unpacker = zlib.decompressobj(wbits=-15, zdict=_COMMON_TEXT)
    try:
        packed = base64.urlsafe_b64decode(parts[2] + "=" * (-len(parts[2]) % 4))
        content = unpacker.decompress(packed, MAX_STATE_BYTES + 1)
    except (ValueError, zlib.error):
        raise damaged from None
    check_size(len(content))
    if not unpacker.eof or unpacker.unused_data:
        raise damaged
    return _checked(_parsed(content))


def to_file(values: Values) -> bytes:
    """The same state as a link holds, as readable JSON."""
    document = {"mpcm": "workspace", "format": FORMAT, "workspace": values}
    lines = _json(document, indent=2)
    # A line for each point of a density would double the file.
    numbers = re.compile(rb"\[\n(?: *+[-+.\de]++,?\n)++ *+\]")
    return numbers.sub(lambda found: b"".join(found[0].split()), lines) + b"\n"


def from_file(content: bytes) -> dict[str, Any]:
    """Every field of the workspace in a file, or a `ModelError` that says what is wrong."""
    check_size(len(content))
    text = decode(content).strip()
    other = ModelError(
        f"It was not saved from Share, whose files end in {FILE_ENDING}. A data file opens in the "
        "Model view."
    )
    if not text.startswith("{"):
        raise other
    document = _parsed(text)
    if document.get("mpcm") != "workspace":
        raise other
    _check_format(fields.whole(document.get("format"), "Its format", (), 1, 10**9))
    return _checked(document.get("workspace"))


def restore(workspace: Workspace, values: Values, examples: Mapping[str, Model]) -> None:
    """Open what `unpack` or `from_file` gave. Reset then leads to its example, if that is here."""
    example = examples.get(values["example"])
    with batch_call_watchers(workspace):
        workspace.open(**{**values, "example": values["example"] if example else ""})
        workspace.origin = example or workspace.origin


def weight(values: Any) -> int:
    """Roughly how many bytes there are to pack, at a fraction of the cost of packing them."""
    if isinstance(values, Model):
        size = weight([part.initial for part in values.subsystems])
        rules = ((part.phi, part.rate) for part in values.interactions)
        if places := values.places:  # Its lists may be too long to walk through.
            size += 20 * (len(places) * (1 + len(places.values)) + len(places.network.weights))
            size += sum(map(len, places.outlines))
        return size + weight([values.description, *rules, *values.observations])
    if isinstance(values, Table):
        return 20 * len(values.states)
    if isinstance(values, Mapping | list | tuple):
        return sum(map(weight, values.values() if isinstance(values, Mapping) else values))
    return len(values) if isinstance(values, str) else 10


# Jobs for `Visit.submit`: checking a large model takes too long for the event loop.


def packing(values: Values, *, stop: Stop) -> Iterator[str]:
    yield pack(values)


def unpacking(payload: str, longest: int, *, stop: Stop) -> Iterator[dict[str, Any]]:
    yield unpack(payload, longest)


def writing(values: Values, *, stop: Stop) -> Iterator[bytes]:
    yield to_file(values)


def _checksum(text: str) -> str:
    return f"{zlib.crc32(text.encode()):08x}"


def _json(document: Values, **layout: Any) -> bytes:
    def tagged(model: Model) -> dict[str, Any]:
        return {_MODEL: model.to_dict()}

    return json.dumps(document, default=tagged, ensure_ascii=False, **layout).encode()


def _check_format(version: int) -> None:
    if version > FORMAT:
        raise ModelError(
            f"It has format {version}, and this release reads up to format {FORMAT}. Open it "
            "where it was made, or upgrade MPCM."
        )


def check_size(size: int) -> None:
    """Refuse a workspace of this many bytes, if that is too many."""
    if size > MAX_STATE_BYTES:
        raise ModelError(f"It holds more than the limit of {MAX_STATE_BYTES // 2**20} MB.")


def _parsed(content: str | bytes) -> Any:
    try:
        return json.loads(content)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise ModelError(f"It is damaged: it is not valid JSON at {where}.") from None
    except (ValueError, RecursionError):
        raise ModelError("It is damaged: it is not readable JSON.") from None


def _checked(document: Any) -> dict[str, Any]:
    if not isinstance(document, dict) or "model" not in document:
        raise ModelError("It holds no model.")
    for key in document:
        if key not in FIELDS:
            raise ModelError(
                f"It has the setting {quote(key)}, which this release does not know. Open it "
                "where it was made, or upgrade MPCM."
            )
    models: list[Model] = []

    def revived(value: Any, depth: int = 0) -> Any:
        if depth > 8 or len(models) > _MOST_MODELS:
            raise ModelError("It holds more than a workspace can.")
        if isinstance(value, list):
            return [revived(entry, depth + 1) for entry in value]
        if not isinstance(value, dict):
            return value
        if _MODEL in value:
            models.append(Model.from_dict(value[_MODEL]))  # which never opens a path
            return models[-1]
        return {key: revived(entry, depth + 1) for key, entry in value.items()}

    return Workspace(**revived(document)).values()
