"""Errors that a user can cause and mend. Each message names the cause and the fix."""


class CatrlabError(Exception):
    """Base of every error that is shown as a plain message, with no traceback."""


class ArgumentError(CatrlabError, TypeError):
    """A function of the Python API was given something of the wrong type."""


class ConfigError(CatrlabError):
    """The config, or the plan that follows from it, cannot be used."""


class FileError(CatrlabError):
    """A file cannot be read, understood or written."""


class CorrectionError(CatrlabError):
    """The data cannot be corrected, or not with this method."""


class OneCutError(CorrectionError):
    """There is a single cut, and no tool was chosen that works on one. The message says which would."""


class AcquisitionError(CatrlabError):
    """A run could not start or go on. The points already stored are kept."""


class TurnNeeded(AcquisitionError):
    """A run has stopped cleanly, for somebody to turn what has no motor.

    `angles_deg` says where "roll" and "feed" must stand for the plane and the channel that come next.
    """

    def __init__(self, message: str, plane_deg: float, channel: str, angles_deg: dict[str, float]) -> None:
        super().__init__(message, plane_deg, channel, angles_deg)
        self.plane_deg, self.channel, self.angles_deg = plane_deg, channel, angles_deg

    def __str__(self) -> str:
        return str(self.args[0])
