"""Commands that are checked against the error queue, and queries with simple replies."""

from catrlab.instruments import InstrumentError
from catrlab_drivers.scpi_link import ScpiLink, error_code

_LOAD_S = 60.0  # time-out for a preset or recall; chosen by judgement
_NOT_UNDERSTOOD = range(100, 200)  # the codes of command errors


class ScpiSession(ScpiLink):
    def apply(self, what: str, *commands: str, is_slow: bool = False) -> None:
        """Send the commands, and raise any errors that the analyser queues. `what` is for the message."""
        for command in commands:
            self.write(command)
        if is_slow:
            self.await_completion(_LOAD_S)
        self.raise_errors(what)

    def offer(self, command: str) -> bool:
        """Send a command that not every model of the family has, and say whether this one took it."""
        self.write(command)
        errors = self.read_errors()
        self._raise_any([each for each in errors if error_code(each) not in _NOT_UNDERSTOOD], command)
        return not errors

    def await_completion(self, extra_s: float) -> None:
        self.query("*OPC?", r"\+?1", extra_s=extra_s)

    def query_word(self, message: str) -> str:
        return self.query(message, "[A-Za-z]+").upper()

    def query_switch(self, message: str) -> str:
        return "on" if self.query_number(message) else "off"

    def raise_errors(self, doing: str) -> None:
        self._raise_any(self.read_errors(), doing)

    def _raise_any(self, errors: list[str], doing: str) -> None:
        if errors:
            raise InstrumentError(self._setup.name, f"it reports an error in {doing}: {'; '.join(errors[:3])}.")
