"""Where all that happens in a session goes: into the file first, then to the listeners."""

from collections.abc import Sequence

from catrlab.acquisition.events import Listener, Update
from catrlab.campaign.records import Event
from catrlab.campaign.schema import utc_now
from catrlab.campaign.writer import CampaignWriter
from catrlab.clocks import Clock
from catrlab.messages import Template

LISTENER_FAILED = Template("listener-failed", "A progress display failed and was switched off: {error}")


class EventLog:
    """Events from before the file is open are told at once, and stored when it is."""

    def __init__(self, listeners: Sequence[Listener]) -> None:
        self._listeners = list(listeners)
        self._unstored: list[Event] = []
        self._writer: CampaignWriter | None = None
        self._clock: Clock | None = None

    def attach(self, writer: CampaignWriter, clock: Clock, elapsed_s: float) -> None:
        """From now on `clock` tells the campaign's range time, which goes on from `elapsed_s`."""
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
        """Log what is no news to the operator."""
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
