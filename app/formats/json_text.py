"""Reads JSON text, and says what is wrong with it. NaN is let through, for validation to point at it."""

import json
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import orjson

from app.domain.errors import InvalidInputError, refusal

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_DIGITS_AS_ZERO = bytes.maketrans(b"123456789", b"0" * 9)
_LONG_NUMBER = b"0" * 19  # orjson reads a whole number beyond 64 bits as a fraction


def load_document(text: str, what: str, max_nesting: int) -> Any:
    """One of the API's own documents, in which no field may stand twice. `what` names the text in messages."""
    if not text.strip():
        raise refusal("invalid_json", f"{what} is empty; it should be a JSON document.")
    if _nesting(text) > max_nesting:
        raise refusal("max_nesting", f"The JSON is nested deeper than the limit max_nesting ({max_nesting}).")
    return load_json(text, what, _object)


def load_plain(body: bytes) -> Any:
    """What `load_document` gives but for its limit on nesting, in half the time; or None where the two might differ.

    Written out again, a document has lost a colon if a field stood twice. Only an escape could add one.
    """
    if b"\\u003" in body or _LONG_NUMBER in body.translate(_DIGITS_AS_ZERO):
        return None
    try:
        data = orjson.loads(body)
        return data if orjson.dumps(data).count(b":") == body.count(b":") else None
    except (orjson.JSONDecodeError, orjson.JSONEncodeError):
        return None


def load_json(text: str, what: str, build_object: Callable[[list[tuple[str, Any]]], Any] | None = None) -> Any:
    try:
        return json.loads(text, object_pairs_hook=build_object)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise refusal("invalid_json", f"{what} is not valid JSON: {error.msg} ({where}).") from None
    except InvalidInputError:
        raise
    except ValueError:
        raise refusal("invalid_json", f"{what} holds a number with thousands of digits.") from None
    except RecursionError:
        raise refusal("invalid_json", f"{what} is nested too deeply.") from None


def _nesting(text: str) -> int:
    """The greatest depth of brackets outside strings, found without recursion."""
    plain = text.encode().replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    marks = np.frombuffer(plain, np.uint8)
    outside = ~np.logical_xor.accumulate(marks == ord('"'))
    opens = outside & ((marks == ord("[")) | (marks == ord("{")))
    closes = outside & ((marks == ord("]")) | (marks == ord("}")))
    return int(np.cumsum(opens.view(np.int8) - closes.view(np.int8), dtype=np.int32).max(initial=0))


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        name = Counter(name for name, _ in pairs).most_common(1)[0][0]
        owner = f"The object with the id {str(members['id'])[:200]!r}" if "id" in members else "An object"
        raise refusal("duplicate_field", f"{owner} has the field {name[:200]!r} more than once.")
    return members
