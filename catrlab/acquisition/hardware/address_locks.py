"""Keeping two processes on this PC from driving one instrument. A network link does not prevent that."""

import hashlib
import ipaddress
import os
import re
import socket
import sys
from collections.abc import Mapping
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from catrlab.errors import AcquisitionError


def lock_folder() -> Path:
    """One folder for all users of the PC, which a user's own temporary folder would not be."""
    shared = os.environ.get("PROGRAMDATA", "C:/ProgramData") if os.name == "nt" else "/tmp"
    return Path(shared) / "catrlab-locks"


def canonical_names(address: str) -> set[str]:
    """Canonical names of a port or a VISA resource. Two spellings of one address share at least one."""
    text = address.strip()
    if url := re.match(r"(?i)(?:socket|rfc2217)://(\[.*?\]|[^:/?]+):(\d+)", text):
        return {f"{host}:{int(url[2])}" for host in _hosts(url[1])}
    if visa := re.match(r"(?i)TCPIP\d*::(\[.*?\]|[^:]+)(?:::([^:]+))?", text):
        return {host + _within_host(host, (visa[2] or "").lower()) for host in _hosts(visa[1])}
    if bus := re.fullmatch(r"(?i)(GPIB|USB)(\d*)::(.+?)(?:::INSTR)?", text):
        fields = [
            str(int(each, 16)) if re.fullmatch("0x[0-9a-f]+", each) else each for each in bus[3].lower().split("::")
        ]
        # A USB device is known by maker, model and serial number, whichever the board and the interface.
        parts = fields[:3] if bus[1].upper() == "USB" else [str(int(bus[2] or 0)), *fields]
        return {"::".join([bus[1].lower(), *parts])}
    text = re.sub(r"(?i)^ASRL(.*?)(::INSTR)?$", r"\1", text)
    if com := re.fullmatch(r"(?i)(?:[\\/]{2}\.[\\/])?(?:COM)?(\d+):?", text):
        return {f"com{int(com[1])}"}
    return {os.path.realpath(text) if text.startswith("/") else text.lower()}


def _within_host(host: str, device: str) -> str:
    """The suffix for a device behind a GPIB gateway or on this PC. Any other host is one instrument."""
    if device.startswith("gpib"):
        return f"/{device}"
    port = re.search(r"(?:^|,)(\d+)$", device)
    return f":{int(port[1])}" if port and host == "localhost" else ""


def _hosts(name: str) -> set[str]:
    try:
        found = {str(each[4][0]) for each in socket.getaddrinfo(name.strip("[]"), None)}
    except (OSError, UnicodeError):
        return {name.lower()}  # the driver will not find it either, and says so
    return {"localhost" if ipaddress.ip_address(each).is_loopback else each for each in found}


class AddressLocks:
    """The locks of one command, whose axes may share an address. The system drops them when a process dies."""

    def __init__(self, addresses: Mapping[str, str]) -> None:
        self._addresses = addresses
        self._held: set[str] = set()
        self._releases = ExitStack()

    def acquire(self, role: str, instrument: str) -> None:
        """Lock a role's address, if it has one. Raises `OSError` where no lock can be made."""
        names = canonical_names(self._addresses[role]) if role in self._addresses else set()
        for name in sorted(names - self._held):
            self._lock(name, instrument)
            self._held.add(name)

    def release(self) -> None:
        self._held.clear()
        self._releases.close()

    def _lock(self, name: str, instrument: str) -> None:
        folder = lock_folder()
        if not folder.is_dir():
            folder.mkdir(exist_ok=True)
            folder.chmod(0o777)
        path = folder / f"{hashlib.sha256(os.fsencode(name)).hexdigest()[:32]}.lock"
        # The holder's name has a file of its own, as Windows lets nobody read a locked one.
        lock, holder = FileLock(path, timeout=0, mode=0o666, thread_local=False), path.with_suffix(".holder")
        try:
            lock.acquire()
        except Timeout:
            raise AcquisitionError(
                f"The {instrument} is in use by {_holder_in(holder)}. Wait for that to end, or stop it."
            ) from None
        self._releases.callback(lock.release)
        if os.name == "posix":  # Windows removes it by itself; elsewhere, filelock notices a removed file
            self._releases.callback(path.unlink, missing_ok=True)
        holder.unlink(missing_ok=True)
        with holder.open("x", encoding="utf-8", errors="replace") as stream:
            stream.write(_this_process())
        self._releases.callback(holder.unlink, missing_ok=True)


def _this_process() -> str:
    program = Path(sys.argv[0])
    command = " ".join([program.parent.name if program.stem == "__main__" else program.name, *sys.argv[1:]])
    user = os.environ.get("USERNAME") or os.environ.get("USER")
    return f"`{command}` (process {os.getpid()}{f' of {user}' if user else ''}, since {datetime.now():%Y-%m-%d %H:%M})"


def _holder_in(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")[:500] or "another catrlab process"
    except OSError:  # it has only just taken the lock, or is letting go
        return "another catrlab process"
