"""The event log of a session: each event goes to the campaign file first, and then to the listeners."""

from collections.abc import Sequence

from catrlab.acquisition.events import Listener, Update
from catrlab.campaign.records import Event
from catrlab.campaign.schema import utc_now
from catrlab.campaign.writer import CampaignWriter
from catrlab.clocks import Clock
from catrlab.messages import Template

LISTENER_FAILED = Template("listener-failed", "A progress display failed and was switched off: {error}")


class EventLog:
    """An event logged before the file is open reaches the listeners at once, and is stored by `attach`."""

    def __init__(self, listeners: Sequence[Listener]) -> None:
        self._listeners = list(listeners)
        self._unstored: list[Event] = []
        self._writer: CampaignWriter | None = None
        self._clock: Clock | None = None

    def attach(self, writer: CampaignWriter, clock: Clock, elapsed_s: float) -> None:
        """Start storing events, and set `clock` to the campaign's range time so far, `elapsed_s`."""
        clock.set(elapsed_s)
        self._writer, self._clock = writer, clock
        for event in self._unstored:
            writer.write_event(Event(elapsed_s, event.utc, event.kind, event.message))
        self._unstored.clear()

    def add_listener(self, listener: Listener) -> None:
        self._listeners.append(listener)

    def detach(self) -> None:
        self._writer = None

    def sync(self) -> None:
        """Wait until all that was logged would survive a power cut."""
        if self._writer is not None:
            self._writer.sync()

    def range_time(self) -> float:
        return 0.0 if self._clock is None else self._clock.now()

    def log(self, kind: str, message: str) -> None:
        self.tell(self.store(kind, message))

    def store(self, kind: str, message: str) -> Event:
        """Store an event without telling the listeners."""
        event = Event(self.range_time(), utc_now(), kind, message)
        if self._writer is None:
            self._unstored.append(event)
        else:
            self._writer.write_event(event)
        return event

    def tell(self, update: Update) -> None:
        for listener in list(self._listeners):
            try:
                listener(update)
            except Exception as error:  # noqa: BLE001 - a closed terminal must not cost a night's run
                self._listeners.remove(listener)
                self.log("warning", LISTENER_FAILED(error=repr(error)))
