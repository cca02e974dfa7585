"""The emulators on their own, and with clients that other people wrote."""

import struct

import numpy as np
import pytest
import serial

from catrlab.clocks import VirtualClock
from catrlab.config.reading import load_config
from catrlab_sim.emulators.numbered_traces import CopperMountain, Ena
from catrlab_sim.emulators.pna import Pna
from catrlab_sim.emulators.rohde_schwarz import RohdeSchwarz
from catrlab_sim.world import World
from support import served, write_config

QUIET = {"scatterers": [], "cable_phase_deg": 0, "drift_phase_deg": 0, "aperture_ahead_mm": 3}


@pytest.fixture
def world(tmp_path):
    return World(load_config(write_config(tmp_path, simulation=QUIET)).settings, VirtualClock())


def test_the_grammar_takes_short_and_long_forms_and_paths(world):
    pna = Pna(world)
    assert pna.execute("sense:frequency:start 300GHz;STOP 3.2e11;:SENS1:BWID 120; *WAI") == b""
    assert pna.execute("SENS:FREQ:STOP?;:SENS:BAND?;*OPC?") == b"+3.20000000000E+011;+1.50000000000E+002;+1\n"
    assert pna.execute("SENS:FREQU:STOP?") == b""
    assert pna.execute("*ESR?") == b"+32\n"
    assert pna.execute("SYST:ERR?").startswith(b'-113,"Undefined header')
    assert pna.execute("SYST:ERR?;*ESR?") == b'+0,"No error";+0\n'


@pytest.mark.parametrize(
    ("device", "commands", "header", "form"),
    [
        (Pna, "FORM REAL;:CALC:X?", b"#18", ">2f"),
        (RohdeSchwarz, "FORM REAL,64;:CALC:DATA:STIM?", b"#216", "<2d"),
        (Ena, "FORM:DATA REAL;:SENS:FREQ:DATA?", b"#6000016", ">2d"),
    ],
)
def test_default_byte_orders_and_widths(world, device, commands, header, form):
    reply = device(world).execute(f"SENS:FREQ:STAR 300e9;STOP 310e9;:SENS:SWE:POIN 2;:{commands}")
    assert reply == header + struct.pack(form, 300e9, 310e9) + b"\n"


def test_copper_mountain_clamps_points_and_is_silent_on_sweep_time(world):
    device = CopperMountain(world)
    assert device.execute("SENS:SWE:POIN 1;POIN?") == b"2\n"
    assert device.execute("SENS:SWE:TIME?") == b""
    assert device.execute("SYST:ERR?").startswith(b"113, ")


def test_data_is_stale_until_the_sweep_ends_and_an_average_remembers(world):
    pna = Pna(world)
    pna.execute(
        "SENS:SWE:MODE HOLD;TYPE CW;POIN 1;:SENS:FREQ:CW 310e9;:CALC:PAR:MOD:EXT 'S21';:SENS:AVER ON;AVER:COUN 2"
    )

    def level():
        return abs(complex(*map(float, pna.execute("CALC:DATA? SDATA").split(b","))))

    pna.execute("SENS:SWE:MODE SING;*WAI")
    world.rotator.start_move(20)
    world.clock.sleep(10)
    pna.execute("SENS:SWE:MODE SING")
    assert level() == pytest.approx(0.1, rel=0.01)
    pna.execute("*WAI")
    assert level() == pytest.approx(0.05, rel=0.02)


@pytest.mark.parametrize("driver", ["keysight-pna", "rohde-schwarz", "copper-mountain"])
def test_scikit_rf_measures_the_range(tmp_path, driver):
    import skrf
    from skrf.vi.vna.cmt.cobalt import Cobalt
    from skrf.vi.vna.keysight import PNA
    from skrf.vi.vna.rohde_schwarz import ZNA

    with served(write_config(tmp_path, analyzer={"driver": driver}, simulation=QUIET)) as (emulated, _):
        client = {"keysight-pna": PNA, "rohde-schwarz": ZNA, "copper-mountain": Cobalt}[driver](
            emulated.addresses["analyzer"]
        )
        client.timeout = 5000
        client.ch1.frequency = skrf.Frequency(300, 310, 11, "GHz")
        if driver == "copper-mountain":
            network = client.ch1.get_sdata(2, 1)
        else:
            client.write("CALC1:PAR:MOD:EXT 'S21'" if client.__class__ is PNA else "CALC1:PAR:SDEF 'Trc1','S21'")
            network = client.ch1.get_active_trace()
        client._resource.close()
        assert network.f == pytest.approx(np.linspace(300e9, 310e9, 11))
        assert network.s[:, 0, 0] == pytest.approx(
            0.1 * emulated.server.world.scene.true_pattern(network.f, 0), abs=5e-4
        )
        assert emulated.devices["analyzer"].errors == []


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasure_moves_the_esp300(tmp_path):
    from pymeasure.adapters import SerialAdapter
    from pymeasure.instruments.newport import ESP300

    with served(write_config(tmp_path), pace=0.01) as (emulated, _):
        with serial.serial_for_url(emulated.addresses["stage"], timeout=5) as port:
            client = ESP300(SerialAdapter(port, write_termination="\r", read_termination="\r\n"))
            client.x.position = 12.5
            client.x.wait_for_stop()
            assert (client.x.position, client.x.units, client.y.units, client.errors) == (
                12.5,
                "millimeter",
                "degree",
                [],
            )
        assert emulated.server.world.stage.position == 12.5


def test_pymeasure_reads_the_pna(tmp_path):
    from pymeasure.instruments.keysight import KeysightPNA

    with served(write_config(tmp_path, simulation=QUIET)) as (emulated, _):
        client = KeysightPNA(emulated.addresses["analyzer"], visa_library="@py")
        client.write("CALC1:PAR:MOD:EXT 'S21';:SENS1:SWE:POIN 3;:SENS1:BAND 100")
        client.ch_1.single()
        assert client.complete
        true = emulated.server.world.scene.true_pattern(client.ch_1.tr_1.x_data, 0)
        assert client.ch_1.tr_1.y_data_complex @ [1, 1j] == pytest.approx(0.1 * true, abs=5e-4)
        client.adapter.close()


def test_zaber_serial_homes_and_moves_a_zaber(tmp_path):
    from zaber.serial import AsciiDevice, AsciiSerial

    with served(write_config(tmp_path, example="cmt-zaber", simulation={"homed": False}), pace=0.01) as (emulated, _):
        with AsciiSerial(emulated.addresses["stage"]) as port:
            axis = AsciiDevice(port, 1).axis(1)
            assert axis.send("move abs 64000").reply_flag == "RJ"
            axis.home()
            axis.move_abs(64000)
            assert axis.get_position() == 64000
        assert emulated.server.world.stage.position == pytest.approx(10)
