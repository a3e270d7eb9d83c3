"""A grid operator's OpenADR 3.0 and 3.1 events, read for their limits on import."""

from app.formats.openadr.reader import CapacityEvent, Period, Reading, read_events
from app.formats.openadr.wire import VtnEvent

__all__ = ["CapacityEvent", "Period", "Reading", "VtnEvent", "read_events"]
