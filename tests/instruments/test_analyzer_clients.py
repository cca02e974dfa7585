"""QCoDeS and Rohde & Schwarz's own library read a sweep from the emulators, on loopback."""

import numpy as np
import pytest

from support import served, write_config

QUIET = {"scatterers": [], "cable_phase_deg": 0, "drift_phase_deg": 0, "aperture_ahead_mm": 3}
FREQUENCIES_HZ = np.linspace(20e9, 22e9, 11)


def serving(tmp_path, driver):
    analyzer = {"driver": driver, "frequency_ghz": 21}
    return served(write_config(tmp_path, analyzer=analyzer, simulation=QUIET), pace=0.1)


def truth(emulated):
    return 0.1 * emulated.server.world.scene.true_pattern(FREQUENCIES_HZ, 0)


@pytest.mark.slow
def test_qcodes_reads_the_pna(tmp_path):
    from qcodes.instrument_drivers.Keysight.Keysight_N5245A import KeysightN5245A

    with serving(tmp_path, "keysight-pna") as (emulated, _):
        client = KeysightN5245A("pna", emulated.addresses["analyzer"], visalib="@py", timeout=10)
        try:
            client.start(FREQUENCIES_HZ[0])
            client.stop(FREQUENCIES_HZ[-1])
            client.points(len(FREQUENCIES_HZ))
            client.if_bandwidth(100)
            trace = client.traces[0]
            trace.trace("S21")
            assert trace.polar() == pytest.approx(truth(emulated), abs=5e-5)
            assert trace.magnitude() == pytest.approx(20 * np.log10(abs(truth(emulated))), abs=0.01)
        finally:
            client.close()
        assert emulated.devices["analyzer"].errors == []


@pytest.mark.slow
def test_rsinstrument_reads_the_zna(tmp_path):
    from RsInstrument import BinFloatFormat, RsInstrument, StatusException

    with serving(tmp_path, "rohde-schwarz") as (emulated, _):
        address = emulated.addresses["analyzer"].replace("TCPIP0", "TCPIP")
        with RsInstrument(address, options="SelectVisa='socket'") as client:
            client.bin_float_numbers_format = BinFloatFormat.Double_8bytes
            client.write("INIT1:CONT OFF;:CALC1:PAR:SDEF 'Trc1','S21';:FORM REAL,64")
            client.write("SENS1:FREQ:STAR 20 GHz;STOP 22 GHz;:SENS1:SWE:POIN 11;:SENS1:BAND 10")
            client.write_with_opc("INIT1:IMM")  # it polls the status byte
            values = np.array(client.query_bin_or_ascii_float_list("CALC1:DATA? SDAT")).view(complex)
            assert client.query_bin_or_ascii_float_list("CALC1:DATA:STIM?") == pytest.approx(FREQUENCIES_HZ)
            assert values == pytest.approx(truth(emulated), abs=5e-5)
            with pytest.raises(StatusException, match="Undefined header"):
                client.write("NO:SUCH:COMMAND")
