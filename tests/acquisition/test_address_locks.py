import socket
import sys
from pathlib import Path

import pytest

from catrlab.acquisition.hardware import address_locks
from catrlab.acquisition.hardware.address_locks import AddressLocks, canonical_names
from catrlab.errors import AcquisitionError
from support import TINY, ok, refused, served, started, wait_until, write_config


@pytest.fixture
def names(monkeypatch):
    """A network of two names, so that no name server is asked."""
    known = {"pna": "192.0.2.7", "localhost": "127.0.0.1"}
    monkeypatch.setattr(socket, "getaddrinfo", lambda name, port: [(0, 0, 0, "", (known.get(name.lower(), name), 0))])


SPELLINGS = [
    ["TCPIP0::192.0.2.7::5025::SOCKET", "tcpip::PNA::hislip0::INSTR", "TCPIP1::pna::inst0::INSTR", "TCPIP::pna"],
    ["TCPIP0::192.0.2.8::gpib0,16::INSTR"],
    ["TCPIP0::192.0.2.8::gpib0,17::INSTR"],
    ["TCPIP0::localhost::5025::SOCKET", "TCPIP::127.0.0.1::5025::SOCKET", "socket://LOCALHOST:5025"],
    ["TCPIP0::localhost::5026::SOCKET"],
    ["socket://192.0.2.9:4001", "rfc2217://192.0.2.9:4001?logging=debug"],
    ["socket://192.0.2.9:4002"],
    ["COM12", "com12", r"\\.\COM12", "ASRL12::INSTR", "ASRLCOM12::INSTR"],
    ["COM1"],
    ["GPIB::16", "GPIB0::16::INSTR"],
    ["GPIB1::16::INSTR"],
    ["USB0::0x2A8D::0x5D01::MY1::0::INSTR", "USB::10893::23809::MY1::INSTR"],
]


def test_spellings_of_one_address_share_a_name_and_others_do_not(names):
    found = [{frozenset(canonical_names(each)) for each in group} for group in SPELLINGS]
    assert [len(each) for each in found] == [1] * len(SPELLINGS)
    assert len(set.union(*found)) == len(SPELLINGS)


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX device paths")
def test_a_link_to_a_port_is_that_port(tmp_path):
    (tmp_path / "by-id").symlink_to(tmp_path / "tty")
    assert canonical_names(str(tmp_path / "by-id")) == canonical_names(f"ASRL{tmp_path / 'tty'}::INSTR")


@pytest.mark.slow
def test_every_command_that_connects_names_the_holder_until_it_dies(tmp_path):
    with served(write_config(tmp_path, TINY, stage={"speed_mm_per_s": 0.2}), pace=1) as (emulated, copy):
        other = tmp_path / "other.toml"
        other.write_text(copy.read_text(encoding="utf-8").replace("127.0.0.1", "localhost"), encoding="utf-8")
        with started("run", copy, "-o", "first.h5") as process:
            wait_until(lambda: emulated.server.world.stage.is_moving)
            for command in (["run", "-o", "c.h5"], ["check", "--connect"], ["move", "rotator", "--by", 1], ["align"]):
                message = refused(command[0], other, *command[1:])
                assert f"in use by `catrlab run {copy} -o first.h5` (process {process.pid}" in message
            assert not Path("c.h5").exists()
            ok("move", other, "--dry-run")
        ok("check", other, "--connect")


@pytest.mark.slow
def test_a_resume_is_locked_out_too(tmp_path):
    with served(write_config(tmp_path, TINY, simulation={"faults": {"analyzer_error_at_s": 0}})) as (emulated, copy):
        refused("run", copy, "-o", "c.h5")
        locks = AddressLocks(emulated.addresses)
        for role in emulated.addresses:  # the two axes share a port
            locks.acquire(role, role)
        assert "in use by" in refused("resume", "c.h5")
        with pytest.raises(AcquisitionError, match="The rotator is in use"):
            AddressLocks(emulated.addresses).acquire("rotator", "rotator")
        locks.release()
        ok("resume", "c.h5")


def test_a_pc_with_no_place_for_locks_gets_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(address_locks, "lock_folder", lambda: tmp_path / "absent" / "locks")
    with served(write_config(tmp_path, TINY)) as (_, copy):
        assert "could not be locked" in ok("move", copy, "stage").err
