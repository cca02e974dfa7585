"""What the PNA and Rohde & Schwarz dialects share: traces with names, a CW sweep, and a table of segments."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from catrlab.instruments import SweepRequest
from catrlab.patterns import Reals
from catrlab_drivers.scpi_analyzer import ScpiAnalyzer, hertz


class NamedTraces(ScpiAnalyzer):
    """Adds traces of its own to the channel, and leaves the operator's alone."""

    cw_type: ClassVar[str]
    catalogue_query: ClassVar[str]
    # Settings that a segment may override. Deleting the segment table does not switch the overrides off.
    segment_switches: ClassVar[dict[str, str]] = {"BWID": "bandwidth", "POW": "power", "SWE:TIME": "time"}
    _switches_found: tuple[str, ...] = ()

    @abstractmethod
    def _segment_settings(self, frequency: str) -> tuple[str, ...]:
        """The commands that add a segment of one point."""

    @abstractmethod
    def _stimulus_query(self) -> str: ...

    @property
    def _trace_names(self) -> list[str]:
        return [f"catrlab{self._channel}", f"catrlab{self._channel}cross"][: len(self._parameters)]

    def _read_catalogue(self) -> dict[str, str]:
        """Each trace's parameter, by its name in lower case."""
        listed = self._link.query(f"{self._calc}:{self.catalogue_query}", "(['\"]).*\\1")[1:-1].split(",")
        return {name.lower(): parameter for name, parameter in zip(listed[::2], listed[1::2], strict=False)}

    def _read_definitions(self) -> list[str]:
        catalogue = self._read_catalogue()
        return [catalogue.get(name, "deleted") for name in self._trace_names]

    def _stimulus_commands(self, request: SweepRequest) -> list[str]:
        sense, frequencies_hz = self._sense, request.frequencies_hz
        if request.kind == "cw":
            return [
                f"{sense}:SWE:TYPE {self.cw_type}",
                f"{sense}:FREQ:CW {hertz(frequencies_hz[0])}",
                f"{sense}:SWE:POIN 1",
            ]
        if request.kind == "linear":
            return self._linear_commands(frequencies_hz[0], frequencies_hz[-1], len(frequencies_hz))
        segments = [
            f"{sense}:SEGM{number}:{setting}"
            for number, each in enumerate(map(hertz, frequencies_hz), start=1)
            for setting in self._segment_settings(each)
        ]
        return [f"{sense}:SEGM:DEL:ALL", *segments, f"{sense}:SWE:TYPE SEGM"]

    def _shape_sweep(self, request: SweepRequest) -> None:
        super()._shape_sweep(request)
        switches = self.segment_switches if request.kind == "list" else {}
        self._switches_found = tuple(
            each for each in switches if self._link.offer(f"{self._sense}:SEGM:{each}:CONT OFF")
        )

    def _read_details(self, request: SweepRequest) -> dict[str, str]:
        return {
            f"the segments' own {self.segment_switches[each]}": self._link.query_switch(
                f"{self._sense}:SEGM:{each}:CONT?"
            )
            for each in self._switches_found
        }

    def _read_frequencies(self, request: SweepRequest, sweep_type: str) -> Reals:
        if sweep_type != self.cw_type:
            return self._link.query_numbers(self._stimulus_query())
        # The axis of a CW sweep is time, or the point's number.
        points = round(self._link.query_number(f"{self._sense}:SWE:POIN?"))
        return np.full(points, self._link.query_number(f"{self._sense}:FREQ:CW?"))
