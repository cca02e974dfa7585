"""The bytes of each controller, written out from the makers' documentation, and the ports' settings."""

import socket
import sys
import time

import pytest
import serial

from catrlab.errors import ConfigError
from catrlab.instruments import AxisSetup, CommunicationError, InstrumentError, MotionFault, Wiring, find_plugin
from support import ROOT
from support.scripted import axis_playing

FINE = (b"TB?\r", b"0, 451322, NO ERROR DETECTED\r\n")
VERSION = (b"VE?\r", b"ESP300 Version 3.08 09/09/02\r\n")
ESP = [VERSION, FINE, (b"1SN?\r", b"2\r\n"), (b"1ID?\r", b"TS50DC.5, SN1263\r\n")]
VXM = (ROOT / "configs" / "controllers" / "velmex-vxm.toml").read_text(encoding="utf-8")
D6050 = r"""
name = "Diamond D6050"
identify = { send = "X0", reply = "x0.*" }
move = { send = "X0RN{distance:+.0f}", reply = "x0.*" }
done = { send = "X0", reply = "x0([^HL]).*", true_if = "[>f]", faults = { "x0[HL].*" = "limit switch" } }
stop = { send = "X0*", reply = "x0.*" }
port = { baud_rate = 57600 }
"""


def test_esp_converts_its_unit_and_checks_after_every_command():
    steps = [
        VERSION, FINE, (b"2SN?\r", b"3\r\n"), (b"2ID?\r", b"TS50DC.5, SN1263\r\n"),
        b"2VA2000.000000\r", FINE, b"2AC8000.000000\r", FINE, b"2AG8000.000000\r", FINE,
        b"2PA0.010000\r", FINE, (b"2MD?\r", b"2MD?\r\nE35\r\n0\r\n"),
        (b"2MD?\r", b"1\r\n"), FINE, (b"2MO?\r", b"1\r\n"),
        (b"2TP\r", b" -12500.00000\r\n"), b"2MO\r", FINE, b"2OR\r", FINE, b"2ST\r", (b"2MD?\r", b"0\r\n"),
        (b"2MD?\r", b"1\r\n"), (b"TB?\r", b"204, 451339, POSITIVE HARDWARE LIMIT DETECTED\r\n"), FINE,
    ]  # fmt: skip
    with axis_playing("newport-esp", steps, address=2) as axis:
        axis.connect()
        axis.set_speed(2, 8)
        axis.start_move(1e-5)
        assert [axis.is_moving(), axis.is_moving(), axis.position()] == [True, False, -12.5]
        axis.start_home()
        axis.stop()
        assert axis.is_homed() is None
        with pytest.raises(MotionFault, match="positive limit switch on axis 2"):
            axis.is_moving()


def test_esp_refuses_a_linear_stage_as_rotator():
    with axis_playing("newport-esp", ESP[:3], unit="deg") as axis, pytest.raises(InstrumentError, match="counts in mm"):
        axis.connect()


def test_smc100_latches_fault_bits_and_reboots_to_home():
    fine = (b"12TE\r\n", b"12TE@\r\n")
    steps = [
        (b"12VE\r\n", b"12VE SMC - Controller-driver version 1.00r\r\n"), fine, (b"12TS\r\n", b"12TS000033\r\n"),
        b"12VA10.000000\r\n", fine, b"12AC500.000000\r\n", fine, b"12PA2.200000\r\n", fine,
        (b"12TS\r\n", b"12TS000028\r\n"), (b"12TP\r\n", b"12TP-0.123\r\n"), (b"12TS\r\n", b"12TS00203D\r\n"),
        (b"12TS\r\n", b"12TS00003D\r\n"), (b"12TS\r\n", b"12TS00003D\r\n"), b"12RS\r\n",
        (b"12TS\r\n", b"\0\00012TS00000A\r\n"), fine, b"12OR\r\n", fine, b"12ST\r\n", (b"12TE\r\n", b"12TEH\r\n"),
    ]  # fmt: skip
    with axis_playing("newport-smc100", steps, address=12) as axis:
        axis.connect()
        axis.set_speed(10, 500)
        axis.start_move(2.2)
        assert [axis.is_moving(), axis.position(), axis.is_homed()] == [True, -0.123, True]
        with pytest.raises(MotionFault, match="following error"):
            axis.is_moving()
        axis.start_home()
        axis.stop()


def test_zaber_uses_ids_checksums_and_native_units():
    steps = [
        (b"/1 0 01:FE\n", b"@01 0 01 OK IDLE -- 0\r\n"),
        (b"/1 0 02 get deviceid:40\n", b"@01 0 02 RJ IDLE -- BADCOMMAND\r\n"),
        (b"/1 0 03 get device.id:11\n", b"@01 0 03 OK IDLE -- 50081\r\n"),
        (b"/1 0 04 get version:75\n", b"@01 0 04 OK IDLE -- 7.30\r\n"),
        (b"/1 0 05 get system.serial:27\n", b"@01 0 05 OK IDLE -- 35542\r\n"),
        (b"/1 1 06 get resolution:24\n", b"@01 1 06 OK IDLE -- 64\r\n"),
        (b"/1 1 07 get encoder.pos:17\n", b"@01 1 07 RJ IDLE -- BADCOMMAND\r\n"),
        (b"/1 1 08 set maxspeed 10486:F0\n", b"@01 1 08 OK IDLE -- 0\r\n"),
        (b"/1 1 09 set accel 105:BB\n", b"@01 1 09 OK IDLE -- 0\r\n"),
        (b"/1 1 10 move abs 64000:B6\n", b"!01 1 IDLE --\r\n@01 1 09 OK IDLE -- 0\r\n@01 1 10 OK BUSY -- 0\r\n"),
        (b"/1 1 11 get pos:2A\n", b"@01 1 11 OK IDLE -- 64000\r\n"),
        (b"/1 1 12:FB\n", b"@01 1 12 OK IDLE FS 0\r\n"),
        (b"/1 1 13 warnings:71\n", b"@01 1 13 OK IDLE FS 02 FS WR\r\n"),
        (b"/1 1 14 get pos:27\n", b"@01 1 14 OK IDLE -- 64001:00\r\n"),
    ]
    for sent, _ in steps:
        body, checksum = sent[1:].split(b":")
        assert (sum(body) + int(checksum, 16)) % 256 == 0, f"{body} needs {-sum(body) % 256:02X}"
    with axis_playing("zaber", steps, options={"mm_per_motor_turn": 2}) as axis:
        assert "35542" in axis.connect()
        axis.set_speed(1, 100)
        axis.start_move(10)
        assert axis.position() == 10
        with pytest.raises(MotionFault, match="stall"):
            axis.is_moving()
        with pytest.raises(CommunicationError, match="checksum"):
            axis.position()


def test_pi_in_a_daisy_chain():
    fine = (b"2 ERR?\n", b"0 2 0\n")
    steps = [
        (b"2 *IDN?\n", b"0 2 (c)2013 Physik Instrumente(PI) Karlsruhe, C-884.4DC,0,1.3.0.7\n"), fine,
        (b"2 CSV?\n", b"0 2 2.0\n"), (b"2 SAI?\n", b"0 2 1 \n2 \n3\n"),
        b"2 VEL 3 1.500000\n", fine, b"2 ACC 3 10.000000\n", fine, b"2 DEC 3 10.000000\n", fine,
        b"2 MOV 3 12.500000\n", fine, (b"2 POS? 3\n", b"0 2 3=12.500000\n"), b"2 HLT 3\n", (b"2 ERR?\n", b"0 2 10\n"),
        fine, b"2 SVO 3 1\n", fine, b"2 FRF 3\n", (b"2 \x07", b"0 2 \xb0\n"), (b"2 \x07", b"0 2 \xb1\n"),
        (b"2 ONT? 3\n", b"0 2 3=0\n"), (b"2 ERR?\n", b"0 2 -1024\n"),
    ]  # fmt: skip
    with axis_playing("pi-gcs", steps, address=2, options={"axis": "3"}) as axis:
        axis.connect()
        axis.set_speed(1.5, 10)
        axis.start_move(12.5)
        assert axis.position() == 12.5
        axis.stop()
        axis.start_home()
        assert axis.is_moving()
        with pytest.raises(MotionFault, match="motion error"):
            axis.is_moving()


def test_vxm_never_gets_the_negative_zero_that_would_reset_its_origin():
    ready = (b"V", b"R")
    steps = [
        (b"V", b"J"), (b"V", b"J"), b"F", ready, ready, b"C S2M500,IA2M0,R", (b"V", b"B"), (b"V", b"^R"), ready,
        (b"Y", b"-0000400\r"), b"D",
    ]  # fmt: skip
    with axis_playing("described", steps, address=2, description=VXM, options={"counts_per_mm": 100}) as axis:
        axis.connect()
        axis.set_speed(5, 20)
        axis.start_move(-0.001)
        assert [axis.is_moving(), axis.is_moving(), axis.position()] == [True, False, -4]
        axis.stop()


def test_relative_moves_are_counted_by_the_host_until_one_is_cut_short():
    idle = (b"X0\r", b"x0>\r")
    steps = [
        idle,
        (b"X0RN+3200\r", b"x0b\r"),
        idle,
        idle,
        (b"X0RN-320\r", b"x0b\r"),
        (b"X0\r", b"x0L\r"),
        (b"X0*\r", b"x0>\r"),
    ]
    options = {"counts_per_deg": 320, "start_position_deg": 5}
    with axis_playing("described", steps, unit="deg", description=D6050, options=options) as axis:
        assert "kept by the host" in axis.connect()
        assert (axis.reads_position, axis.can_scan) == (False, False)
        for _ in range(2):
            axis.start_move(15)
            assert [axis.is_moving(), axis.position()] == [False, 15]
        axis.start_move(14)
        with pytest.raises(MotionFault, match="limit switch"):
            axis.is_moving()
        axis.stop()
        with pytest.raises(MotionFault, match="no longer known"):
            axis.position()


@pytest.mark.slow
def test_a_lost_move_is_not_counted_as_made():
    idle, options = (b"X0\r", b"x0>\r"), {"counts_per_deg": 320, "start_position_deg": 0}
    steps = [idle, b"X0RN+3200\r", idle, idle]
    with axis_playing("described", steps, unit="deg", description=D6050, options=options, timeout_s=0.2) as axis:
        axis.connect()
        with pytest.raises(CommunicationError):
            axis.start_move(10)
        assert not axis.is_moving()
        with pytest.raises(MotionFault, match="no longer known"):
            axis.position()


@pytest.mark.parametrize(
    ("done", "polls"),
    [
        ("done_within_counts = 0.01", [(b"4TP;\r", b"4TP3.0\r"), (b"4TP;\r", b"4TP12.495\r")]),
        (
            'done = { send = "4MS;", reply = "4MS(..)", base = 16, mask = 1 }',
            [(b"4MS;\r", b"4MSA1\r"), (b"4MS;\r", b"4MSA0\r")],
        ),
    ],
)
def test_done_by_position_or_by_bit_mask(done, polls):
    description = f"""name = "MM4005"
        identify = {{ send = "VE;", reply = "VE(.*)" }}
        move = {{ send = "{{address}}PA{{target:.1f}};" }}
        position = {{ send = "{{address}}TP;", reply = "4TP(.*)" }}
        stop = {{ send = "{{address}}ST;" }}
        {done}"""
    steps = [(b"VE;\r", b"VEMM4005\r"), b"4PA12.5;\r", *polls]
    with axis_playing("described", steps, address=4, description=description, options={"counts_per_mm": 1}) as axis:
        axis.connect()
        axis.start_move(12.5)
        assert [axis.is_moving(), axis.is_moving()] == [True, False]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('stop = { send = "D" }', "", "'stop' is missing"), ("{target:.0f}", "{target}", "fixed-point"),
        ("{target:.0f}", "{target.real}", "Known: address"), ("[RB]", "[RB", "regular expression"),
        ("send_end", "sendend", "Did you mean 'send_end'"),
    ],
)  # fmt: skip
def test_a_bad_description_is_refused_before_any_contact(old, new, message):
    setup = AxisSetup("stage", "mm", "none", description=VXM.replace(old, new), options={"counts_per_mm": 1})
    with pytest.raises(ConfigError, match=message):
        find_plugin("axes", "described").from_setup(setup, Wiring())


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no ptys")
@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (b"", "no reply"),
        (b"12.3", "cut off after '12.3'"),
        (b"12\xfe3\r\n", "no sense"),
        (lambda: time.sleep(0.7) or b"1\r\n", "no reply"),
    ],
    ids=["silence", "cut-off", "garbled", "late"],
)
def test_a_bad_or_late_reply_is_an_error_and_the_next_answer_is_right(reply, message):
    steps = [*ESP, (b"1TP\r", reply), VERSION, (b"1TP\r", b"45.0\r\n")]
    with axis_playing("newport-esp", steps, use_pty=True, timeout_s=0.5) as axis:
        axis.connect()
        with pytest.raises(CommunicationError, match=f"The stage: .*{message}"):
            axis.position()
        assert axis.position() == 45


def test_a_stop_goes_out_first_even_when_the_link_is_out_of_step():
    steps = [*ESP, b"1TP\r", b"1ST\r", VERSION, (b"1MD?\r", b"0\r\n")]
    with axis_playing("newport-esp", steps, timeout_s=0.3) as axis:
        axis.connect()
        assert axis._link._serial._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
        with pytest.raises(CommunicationError):
            axis.position()
        axis.stop()


@pytest.mark.parametrize(
    ("driver", "setup", "baud_rate", "rtscts", "xonxoff"),
    [
        ("newport-esp", {}, 19200, True, False),
        ("newport-esp", {"baud_rate": 921600, "options": {"rtscts": False}}, 921600, False, False),
        ("newport-smc100", {}, 57600, False, True),
        ("newport-conex", {}, 921600, False, False),
        ("newport-conex-pp", {}, 115200, False, False),
        ("zaber", {"options": {"mm_per_count": 1}}, 115200, False, False),
        ("pi-gcs", {}, 115200, False, False),
        ("described", {"description": VXM, "options": {"counts_per_mm": 1}}, 9600, False, False),
    ],
)
def test_port_settings(monkeypatch, driver, setup, baud_rate, rtscts, xonxoff):
    opened = {}

    def refuse(port, **settings):
        opened.update(settings, port=port)
        raise serial.SerialException("could not open port 'COM12': PermissionError(13, 'Access is denied.')")

    monkeypatch.setattr(serial, "serial_for_url", refuse)
    with pytest.raises(CommunicationError, match="busy"):
        find_plugin("axes", driver).from_setup(AxisSetup("stage", "mm", "COM12", **setup), Wiring()).connect()
    assert min(opened.pop("timeout"), opened.pop("write_timeout")) > 0
    expected = {"port": "COM12", "baudrate": baud_rate, "rtscts": rtscts, "xonxoff": xonxoff, "exclusive": True}
    assert opened == {**expected, "bytesize": 8, "parity": "N", "stopbits": 1}
