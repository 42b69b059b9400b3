"""CloudEvents 1.0 on the wire, in structured and binary mode."""

import base64
import codecs
import json
import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import count, pairwise
from typing import Any, Final, cast

import orjson

from costbank_events.errors import InvalidEvent, TooLarge, quoted
from costbank_events.event import MAX_EVENT_BYTES, Event, canonical, check

STRUCTURED: Final = "application/cloudevents+json"
_SPACES = " \t\r\n"
_SPACE = re.compile(f"[{_SPACES}]*")
_UNREADABLE = (UnicodeDecodeError, json.JSONDecodeError, RecursionError, ArithmeticError)
Headers = Sequence[tuple[str, bytes | None]]


def encode(event: Event, *, binary: bool = False) -> tuple[bytes, list[tuple[str, bytes]]]:
    """The value and the headers of the Kafka message for an event."""
    if not binary:
        return canonical(event), [("content-type", STRUCTURED.encode())]
    headers = [(f"ce_{key}", str(value).encode()) for key, value in event.items() if key != "data"]
    return orjson.dumps(event["data"]), [("content-type", b"application/json"), *headers]


def decode(value: bytes | None, headers: Headers = ()) -> Event:
    """The event in a message of either mode. Raises a `Refusal` that says what is wrong."""
    if not value:
        raise InvalidEvent("the message is empty")
    if len(value) > MAX_EVENT_BYTES:
        raise TooLarge(f"the event is {len(value):,} bytes; the limit is {MAX_EVENT_BYTES:,}")
    if headers and _is_binary(headers):
        return check(_attributes(headers) | {"data": _unwrapped(value)})
    return check(with_data(_unwrapped(value)))


def _unwrapped(value: bytes) -> Any:
    """JSON, without what Schema Registry, Kafka Connect or an outbox puts around it."""
    if value[0] == 0:
        if not value[5:].lstrip().startswith(b"{"):
            raise InvalidEvent(
                "the message has a Schema Registry prefix and no JSON behind it. Avro and Protobuf "
                "are not read"
            )
        value = value[5:]
    body = parse_json(value.removeprefix(codecs.BOM_UTF8))
    if isinstance(body, dict) and "specversion" in body:
        return body
    if isinstance(body, dict) and body.keys() == {"schema", "payload"}:
        body = body["payload"]
    if isinstance(body, str) and body.lstrip().startswith("{"):
        body = parse_json(body.encode(errors="surrogatepass"))
    if isinstance(body, dict) and {"op", "after"} <= body.keys() and "specversion" not in body:
        raise InvalidEvent(
            "this is a Debezium change envelope, and not a CloudEvent. Use Debezium's outbox event "
            "router, with the CloudEvent as the payload"
        )
    return body


def with_data(envelope: Any) -> Any:
    """An SDK that is given JSON as bytes sends it as `data_base64`."""
    if isinstance(envelope, dict) and "data_base64" in envelope and envelope.get("data") is None:
        try:
            raw = base64.b64decode(envelope.pop("data_base64"), validate=True)
        except (ValueError, TypeError):
            raise InvalidEvent("data_base64: is not base64", field="data") from None
        envelope["data"] = parse_json(raw)
    return envelope


def _is_binary(headers: Headers) -> bool:
    binary = False
    for name, value in headers:
        if name == "content-type" and value and value.startswith(b"application/cloudevents"):
            return False
        binary = binary or name.startswith("ce_")
    return binary


def _attributes(headers: Headers) -> dict[str, Any]:
    attributes: dict[str, Any] = {}
    for name, value in headers:
        if name != "content-type" and not name.startswith("ce_"):
            continue
        if value is None:
            raise InvalidEvent(f"the header {quoted(name)} is null")
        try:
            text = value.decode()
        except UnicodeDecodeError:
            raise InvalidEvent(f"the header {quoted(name)} is not UTF-8") from None
        attribute = "datacontenttype" if name == "content-type" else name.removeprefix("ce_")
        if attributes.setdefault(attribute, text) != text:
            raise InvalidEvent(f"the header {quoted(name)} is given twice")
    return attributes


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = dict(pairs)
    if len(result) < len(pairs):
        names = sorted(name for name, _ in pairs)
        twice = next(name for name, after in pairwise(names) if name == after)
        raise InvalidEvent(f"the key {quoted(twice)} is given twice")
    return result


_EXACT = json.JSONDecoder(
    parse_float=Decimal, parse_int=Decimal, parse_constant=Decimal, object_pairs_hook=_object
)


def parse_batch(raw: bytes, most: int) -> Iterator[Any]:
    """The items of a JSON array, one at a time, so that a huge one is refused before it is held."""
    try:
        text = raw.decode()
        at = _after_space(text, text.index("[") + 1)
        for number in count(1) if text[at : at + 1] != "]" else ():
            if number > most:
                raise TooLarge(f"the batch has over {most:,} events, which is the limit")
            item, at = _item_at(text, at)
            yield item
            if text[(at := _after_space(text, at)) : at + 1] != ",":
                break
            at = _after_space(text, at + 1)
        if text[at:].rstrip(_SPACES) != "]":
            raise json.JSONDecodeError("Expecting ',' or the end of the array", text, at)
    except _UNREADABLE as error:
        raise _explained(error) from None


def _after_space(text: str, at: int) -> int:
    return cast(re.Match[str], _SPACE.match(text, at)).end()


def _item_at(text: str, at: int) -> tuple[Any, int]:
    # Room for an event of the largest size, with spaces; most need far less.
    for size in (2048, 4 * MAX_EVENT_BYTES):
        try:
            item, length = _EXACT.raw_decode(text[at : at + size])
            if length < size:
                return item, at + length
        except json.JSONDecodeError as error:
            is_cut_short = error.pos > size - 8 or error.msg.startswith("Unterminated")
            if at + size >= len(text) or not is_cut_short:
                raise json.JSONDecodeError(error.msg, text, at + error.pos) from None
    raise TooLarge(f"an event of the batch is over {MAX_EVENT_BYTES:,} bytes")


def parse_json(raw: bytes) -> Any:
    """JSON with every number read from its digits, never through a float."""
    try:
        text = raw.decode()
        body, end = _EXACT.raw_decode(text, len(text) - len(text.lstrip(_SPACES)))
        if more := text[end:].lstrip(_SPACES):
            raise json.JSONDecodeError("Extra data", text, len(text) - len(more))
        return body
    except _UNREADABLE as error:
        raise _explained(error) from None


def _explained(error: Exception) -> InvalidEvent:
    if isinstance(error, UnicodeDecodeError):
        return InvalidEvent(f"not UTF-8 at byte {error.start}")
    if isinstance(error, json.JSONDecodeError):
        return InvalidEvent(f"not JSON: {error.msg} at character {error.pos + 1}")
    if isinstance(error, RecursionError):
        return InvalidEvent("the JSON is nested too deeply")
    return InvalidEvent("a number's exponent is out of range")
