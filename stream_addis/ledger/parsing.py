"""From the bytes of one input to an Event, or to the reason why it is none."""

import codecs
import json
import re
from collections.abc import Mapping
from datetime import datetime, timedelta
from itertools import accumulate
from typing import Annotated, Any, Literal

import msgspec
import xxhash
from pydantic import BaseModel, ValidationError

from stream_addis.errors import RefusedError
from stream_addis.ledger import events
from stream_addis.ledger.events import DEFAULT_FAMILY, MAX_NAME, MODELS, InputEvent
from stream_addis.ledger.outputs import DeadLetter, Source, dead_letter
from stream_addis.ledger.records import (
    ARRIVED,
    COMPLETED,
    CONFIGURED,
    OBSERVED,
    Computed,
    Details,
    Event,
)
from stream_addis.ledger.settings import GammaSetting, Settings
from stream_addis.ledger.summaries import evidence_of
from stream_addis.ledger.times import AwareTime, format_time, micros_of, parse_time
from stream_addis.ledger.validation import describe, field_names, shown, suggestion

MAX_BYTES = 65_536
MAX_CONFIG_BYTES = 262_144  # Room for the longest explicit gamma.
MAX_DEPTH = 32

_Name = Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_NAME)]
_STRING = re.compile(rb'"(?:[^"\\]|\\.)*+"?', re.DOTALL)
# What `exported_line` adds. It does not count towards an event's size.
_RECORDED = re.compile(rb',"recorded":\{[-+.:,"\w]{1,160}\}\}\Z')
_FIELD_REASONS = {
    "p": "invalid_p_value",
    "summary": "invalid_summary",
    "config": "invalid_settings",
}
_TOO_DEEP = f"The event is nested over {MAX_DEPTH} levels deep."
_UNSET = msgspec.UNSET
_canonical = json.JSONEncoder(sort_keys=True, check_circular=False).encode


class _Plain(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """The commonest events, which decode several times faster than through their models.

    Whatever does not fit here goes to the models, and only they refuse anything.
    """

    type: Literal["hypothesis_arrived", "p_value_observed", "test_completed"]
    id: _Name
    family: _Name = DEFAULT_FAMILY
    at: AwareTime | int | float | None = None
    p: Annotated[float, msgspec.Meta(ge=0, le=1)] | msgspec.UnsetType = _UNSET
    final: bool | msgspec.UnsetType = _UNSET


_decode_plain = msgspec.json.Decoder(_Plain).decode


def parse(raw: bytes, source: Source, computed: Computed | None = None) -> Event | DeadLetter:
    """`computed` is what the journal holds for the event's summary."""
    raw = raw.strip()
    if len(raw) > MAX_BYTES:
        return _parse_large(raw, source, computed)
    try:
        plain = _decode_plain(raw)
        at = plain.at
        if at is not None:
            at = micros_of(at) if isinstance(at, datetime) else parse_time(at)
    except (msgspec.DecodeError, ValueError):
        return parse_with_models(raw, source, computed)
    kind, p, final = plain.type, plain.p, plain.final
    if kind == "p_value_observed":
        if p is not _UNSET:
            return Event(OBSERVED, plain.family, plain.id, at, p, raw, source, final is not False)
    elif final is _UNSET:
        if kind == "test_completed":
            given = None if p is _UNSET else p
            return Event(COMPLETED, plain.family, plain.id, at, given, raw, source)
        if p is _UNSET:
            return Event(ARRIVED, plain.family, plain.id, at, None, raw, source)
    return parse_with_models(raw, source, computed)


def _parse_large(raw: bytes, source: Source, computed: Computed | None) -> Event | DeadLetter:
    if len(raw) <= MAX_CONFIG_BYTES:
        if len(_RECORDED.sub(b"}", raw)) <= MAX_BYTES:
            return parse_with_models(raw, source, computed)
        if b'"family_configured"' in raw:
            event = parse_with_models(raw, source, computed)
            if isinstance(event, Event) and event.kind == CONFIGURED:
                return event
    message = f'The event has more than {MAX_BYTES:,} bytes. Keep large data out of "meta".'
    return dead_letter("too_large", message, source, raw)


def exported_line(event: Event) -> bytes:
    """The event as it was sent, on one line, with what the service added on accepting it."""
    recorded: dict[str, object] = {}
    if event.stamp is not None:
        recorded["at"] = format_time(event.stamp)
    if event.evidence is not None:
        recorded |= msgspec.structs.asdict(event.evidence.computed)
    # Encoding it afresh could make it longer. In JSON a line break is only ever white space.
    line = event.raw.replace(b"\n", b" ").replace(b"\r", b" ")
    if not recorded:
        return line
    return _RECORDED.sub(b"}", line)[:-1] + b',"recorded":' + _encode(recorded) + b"}"


def parse_with_models(
    raw: bytes, source: Source, computed: Computed | None = None
) -> Event | DeadLetter:
    raw = raw.removeprefix(codecs.BOM_UTF8).strip()
    fields: dict[str, Any] = {}
    try:
        fields, flaw = _json_object(raw)
        model = _validated(fields)
        if flaw:
            raise RefusedError("invalid_json", flaw)
        return _from_model(model, raw, source, computed)
    except RefusedError as refusal:
        family = _name(fields.get("family", DEFAULT_FAMILY)) if fields else None
        test_id = _name(fields.get("id"))
        return dead_letter(refusal.reason, refusal.message, source, raw, family, test_id)


def _name(value: object) -> str | None:
    if isinstance(value, str) and 0 < len(value) <= MAX_NAME:
        return value.encode(errors="replace").decode()
    return None


def _json_object(raw: bytes) -> tuple[dict[str, Any], str]:
    """The object, and what keeps it from being strict JSON if something does.

    NaN and the like are let through at first, so that the error can name their field.
    """
    if raw.count(b"{") + raw.count(b"[") > MAX_DEPTH:
        steps = (1 if c in b"{[" else -1 for c in _STRING.sub(b"", raw) if c in b"{[]}")
        if max(accumulate(steps), default=0) > MAX_DEPTH:
            raise RefusedError("too_deep", _TOO_DEEP)
    flaw = ""
    try:
        value = msgspec.json.decode(raw)
    except (msgspec.DecodeError, ValueError) as strict_error:
        flaw = f"The input is not valid JSON: {strict_error}."
        try:
            value = json.loads(raw.decode())
        except UnicodeDecodeError as error:
            message = f"The input is not UTF-8 text (at byte {error.start}). Save it as UTF-8."
            raise RefusedError("invalid_json", message) from None
        except ValueError as error:
            cause = str(error).replace("line 1 ", "") if raw else "it is empty"
            raise RefusedError("invalid_json", f"The input is not valid JSON: {cause}.") from None
    if not isinstance(value, dict):
        raise RefusedError("invalid_json", f"An event is a JSON object, not {shown(value)}.")
    return value, flaw


def _validated(fields: dict[str, Any]) -> InputEvent:
    kind = fields.get("type")
    if not isinstance(kind, str) or kind not in MODELS:
        found = f"is {shown(kind)}" if "type" in fields else "is missing"
        hint = suggestion(kind, MODELS) if isinstance(kind, str) else ""
        message = f'"type" must be one of {", ".join(MODELS)}, but {found}.{hint}'
        raise RefusedError("unknown_type", message)
    try:
        return MODELS[kind].model_validate(fields, by_alias=True, by_name=False)
    except ValidationError as error:
        known = field_names(MODELS[kind], events.Summary, Settings, GammaSetting)
        problem, field, message = describe(error, known)
        reason = f"{problem}_field"
        if problem != "unknown" or field == "config":
            reason = _FIELD_REASONS.get(field, reason)
        raise RefusedError(reason, message) from None


def _digest(content: Mapping[str, Any]) -> int:
    """32 bits that stand for some content in stored state, so this form must never change."""
    stated = {key: value for key, value in content.items() if value is not None}
    if not stated:
        return 0
    return xxhash.xxh32_intdigest(_canonical(stated).encode())


def stated_details(details: Details) -> dict[str, Any]:
    """The fields that differ from their defaults, under the names that users know."""
    stated = {
        "lambda" if name == "lam" else name: value
        for name, default in zip(Details.__struct_fields__, _NO_DETAILS, strict=True)
        if (value := getattr(details, name)) != default
    }
    if details.conflicts_with:
        stated["conflicts_with"] = sorted(details.conflicts_with)
    return stated


_NO_DETAILS = msgspec.structs.astuple(Details())


def _from_model(model: InputEvent, raw: bytes, source: Source, computed: Computed | None) -> Event:
    at = None if model.at is None else parse_time(model.at)
    event = Event(CONFIGURED, model.family, "", at, None, raw, source)
    recorded = model.recorded
    if recorded is not None and recorded.at is not None and at is None:
        event.stamp = parse_time(recorded.at)
    if isinstance(model, events.FamilyConfigured):
        event.config = model.config.stated()
        return event
    event.id = model.id
    if isinstance(model, events.HypothesisArrived):
        details = Details(
            lag=model.lag or 0,
            batch=model.batch,
            conflicts_with=frozenset(model.conflicts_with or ()),
            tau=model.tau,
            lam=model.lambda_,
            sequential=bool(model.sequential),
            priority=model.priority or 1.0,
            group=model.group,
            pass_to=dict(sorted(model.pass_to.items())) if model.pass_to else None,
            loading=model.loading,
            meta=model.meta,
        )
        stated = stated_details(details)
        event.kind = ARRIVED
        event.details = details if stated else None
        event.digest = _digest(stated)
        return event
    if isinstance(model, events.PValueObserved):
        event.kind, event.final = OBSERVED, model.final
    else:
        event.kind, event.outcome = COMPLETED, model.outcome
    event.p = model.p
    numbers = None
    if model.summary is not None:
        numbers = _digest(model.summary.model_dump())
        if computed is None and recorded is not None:
            p, p_sequential = recorded.p, recorded.p_sequential
            if recorded.summary is not None and p is not None and p_sequential is not None:
                computed = Computed(recorded.summary, p, p_sequential)
        event.evidence = evidence_of(model.summary, numbers, computed)
    event.digest = _digest({"summary": numbers, "meta": model.meta})
    return event


def _builtin(value: Any) -> Any:
    """JSON for what a notebook may hand us: models, NumPy and pandas values, other mappings."""
    if isinstance(value, BaseModel):
        fields = value.model_dump(exclude_unset=True)
        return {"type": value.type, **fields} if hasattr(value, "type") else fields
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, set | frozenset):
        return sorted(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"it holds a value of type {type(value).__name__}")


_encode = msgspec.json.Encoder(enc_hook=_builtin).encode


def to_raw(event: InputEvent | Mapping[str, Any] | str | bytes) -> bytes:
    """The JSON text of an event, however it is given. Raises RefusedError if it has none."""
    if type(event) is not dict:
        if isinstance(event, bytes):
            return event
        if isinstance(event, str):
            return event.encode(errors="surrogatepass")
    try:
        raw = _encode(event)
        if raw.find(b"null") < 0:  # msgspec writes NaN as null, which would hide a bad p-value.
            return raw
    except (TypeError, ValueError, RecursionError):
        pass
    try:
        fields = msgspec.to_builtins(event, enc_hook=_builtin)
        return json.dumps(fields, separators=(",", ":")).encode()
    except RecursionError:
        raise RefusedError("too_deep", _TOO_DEEP) from None
    except (TypeError, ValueError) as error:
        raise RefusedError("invalid_json", f"The event has no JSON form: {error}.") from None
