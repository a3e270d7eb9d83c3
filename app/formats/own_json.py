"""Tells the API's own JSON from a list that another program wrote, which is read as a table."""

import re

from app.formats.text import looks_like_json

#: By part: sets of names, any one of which marks the API's own document if all of it is there.
_MARKS = {
    "requests": [["requests"], ["id", "station", "arrival", "departure", "energy_kwh"]],
    "history": [["arrivals"], ["station", "arrival"]],
    "forecast": [["slot_minutes"], ["slots"], ["loads"]],
    "loads": [["loads"], ["bus", "p_kw"]],
    "stations": [["id", "bus", "charger_kw"], ["stations", "bus"]],
    "roads": [["roads"], ["from_node", "to_node", "km"]],
}
_HOLDS_A_TABLE = re.compile(rb'\[\s*[{\[]|"(?:code|error_code)"\s*:|\[[^\]]+\]\s*,\s*"[^"]+"\s*:\s*\[|\}\s*\n\s*\{')


def is_own_json(raw: bytes, part: str) -> bool:
    """Also true of JSON with no table in it, whose faults are then named as those of the API's document."""
    if not looks_like_json(raw):
        return False
    text = raw.replace(b"\x00", b"")  # UTF-16 and UTF-32
    if b'"FeatureCollection"' in text or part not in _MARKS:
        return False
    has_marks = any(all(re.search(rb'"%s"\s*:' % name.encode(), text) for name in names) for names in _MARKS[part])
    return has_marks or not _HOLDS_A_TABLE.search(text, 0, 1 << 14)
