"""What an operator, or the analyser itself, can leave in a driver's way. Each driver meets its emulator on loopback."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from catrlab.acquisition.hardware.sweeper import Sweeper, differences
from catrlab.clocks import VirtualClock, WallClock
from catrlab.config.reading import load_config
from catrlab.instruments import (
    Analyzer,
    AnalyzerSetup,
    CommunicationError,
    InstrumentError,
    SweepRequest,
    SweepSettings,
    Wiring,
    find_plugin,
)
from catrlab_sim.emulators.numbered_traces import CopperMountain, Ena
from catrlab_sim.emulators.pna import Pna
from catrlab_sim.emulators.rohde_schwarz import RohdeSchwarz
from catrlab_sim.emulators.server import Server
from catrlab_sim.world import World
from support import write_config

MODELS = {
    "pna": ("keysight-pna", Pna),
    "old-pna": ("keysight-pna", partial(Pna, firmware="A.08.60.10")),
    "e5080b": ("keysight-pna", partial(Pna, model="E5080B", firmware="A.14.10.08")),
    "zna": ("rohde-schwarz", RohdeSchwarz),
    "zva": ("rohde-schwarz", partial(RohdeSchwarz, model="ZVA")),
    "cmt": ("copper-mountain", CopperMountain),
    "ena": ("keysight-ena", Ena),
}
FAMILIES = ["pna", "zna", "cmt", "ena"]
CW = SweepRequest((10e9,), "cw")
LINEAR = SweepRequest((9.98e9, 10e9, 10.02e9), "linear")
LIST = SweepRequest((9.9e9, 10e9, 10.3e9), "list")
each_kind = pytest.mark.parametrize("request_", [CW, LINEAR, LIST], ids=lambda each: each.kind)


@pytest.fixture(scope="module")
def settings(tmp_path_factory):
    quiet = {"scatterers": [], "cable_phase_deg": 0, "drift_phase_deg": 0, "noise_db_per_hz": -160}
    path = write_config(tmp_path_factory.mktemp("range"), analyzer={"frequency_ghz": 10}, simulation=quiet)
    return load_config(path).settings


@pytest.fixture
def pair(settings, monkeypatch):
    """A connected driver and its emulator."""
    monkeypatch.setattr("catrlab_sim.emulators.server._TICK_S", 0.002)  # so that closing is quick
    with ExitStack() as stack:

        def build(model, driver=None, identity=None, pace=0.0, timeout_s=5.0, **options):
            world = World(settings, WallClock(pace), is_instant=pace == 0)
            device, server = MODELS[model][1](world), Server(world, pace)
            device.identity = identity or device.identity
            stack.callback(server.close)
            resource = f"TCPIP0::127.0.0.1::{server.listen(device, 0)}::SOCKET"
            setup = AnalyzerSetup("analyser", resource, timeout_s=timeout_s, options=options)
            analyzer = find_plugin("analyzers", driver or MODELS[model][0]).from_setup(setup, Wiring())
            stack.callback(analyzer.close)
            analyzer.connect()
            return analyzer, device

        yield build


def swept(analyzer):
    analyzer.start_sweep()
    assert not analyzer.is_sweeping()
    return analyzer.fetch()


def truth(device, request):
    return pytest.approx(0.1 * device.world.scene.true_pattern(np.array(request.frequencies_hz), 0), abs=1e-5)


@each_kind
@pytest.mark.parametrize("model", MODELS)
def test_every_model_measures_and_reads_its_settings_back_without_changing_them(pair, model, request_):
    analyzer, device = pair(model)
    assert analyzer.read_settings() is None  # it does not know yet what to read
    settings = analyzer.configure(replace(request_, averages=2))
    assert swept(analyzer) == truth(device, request_)
    before = repr(device.channel)
    assert analyzer.read_settings() == settings
    assert (repr(device.channel), device.errors) == (before, [])
    assert swept(analyzer) == truth(device, request_)


@pytest.mark.parametrize("model", FAMILIES)
def test_a_touch_on_the_panel_shows_in_the_settings(pair, model):
    analyzer, device = pair(model)
    another_parameter = {"pna": "CALC:PAR:MOD:EXT 'S12'", "zna": "CALC:PAR:SDEF 'catrlab1','S12'"}
    touches = {
        "SENS:FREQ:STOP 10.03e9": "frequencies",
        "SENS:SWE:POIN 5": "frequencies",
        "SENS:BAND 1000": "if_bandwidth_hz is 1000",
        "SENS:AVER OFF": "averages is 1",
        "SOUR:POW -3": "power_dbm is -3",
        "OUTP OFF": "RF output is off",
        another_parameter.get(model, "CALC:PAR1:DEF S12"): "parameter is S12",
        "SENS:CORR:STAT ON": "calibrated is True",
    }
    for touch, named in touches.items():
        device.preset()
        before = analyzer.configure(replace(LINEAR, averages=2))
        device.execute(touch)
        (changed,) = differences(analyzer.read_settings(), before)
        assert named in changed


@pytest.mark.parametrize("model", ["pna", "zna"])
def test_a_change_of_sweep_type_shows_though_the_cw_frequency_stays(pair, model):
    analyzer, device = pair(model)
    before = analyzer.configure(CW)
    device.execute("SENS:SWE:TYPE LIN")
    assert "the frequencies differ" in differences(analyzer.read_settings(), before)


def test_what_an_older_file_did_not_store_has_not_changed(pair):
    now = pair("cmt")[0].configure(CW)
    assert differences(now, replace(now, calibrated=None, details={})) == []


def test_a_frequency_read_back_exactly_at_the_tolerance_passes():
    asked = SweepSettings((1.007e9,), 100, 1)
    for sign in (-1, 1):
        assert not differences(replace(asked, frequencies_hz=(1.007e9 + sign * 11.07,)), asked)
        assert differences(replace(asked, frequencies_hz=(1.007e9 + sign * 11.071,)), asked)


@pytest.mark.parametrize("request_", [CW, LINEAR], ids=lambda each: each.kind)
@pytest.mark.parametrize("model", FAMILIES)
def test_a_linear_calibration_is_kept_and_stated(pair, model, request_):
    analyzer, device = pair(model)
    device.execute("SENS:CORR:STAT ON")
    settings = analyzer.configure(request_)
    assert (settings.calibrated, settings.frequencies_hz) == (True, request_.frequencies_hz)
    assert swept(analyzer) == truth(device, request_)


def test_a_pna_is_refused_a_sweep_type_that_would_end_its_calibration(pair):
    analyzer, device = pair("pna")
    device.execute("SENS:CORR ON")
    with pytest.raises(InstrumentError, match=r"calibration.*LIN.*SEGM"):
        analyzer.configure(LIST)
    assert device.channel.calibration is not None


@pytest.mark.parametrize("model", FAMILIES)
def test_a_calibration_that_goes_off_is_an_error_and_one_of_the_same_list_is_kept(pair, model):
    analyzer, device = pair(model)
    device.drops_calibration = True
    device.execute("SENS:CORR:STAT ON")
    with pytest.raises(InstrumentError, match="calibration went off"):
        analyzer.configure(SweepRequest((9e9, 10e9), "linear"))
    assert analyzer.configure(LIST).calibrated is False
    device.execute("SENS:CORR:STAT ON")
    assert analyzer.configure(LIST).calibrated


@pytest.mark.parametrize("model", ["pna", "zna", "zva"])
def test_segments_lose_their_own_bandwidth_power_and_time(pair, model):
    analyzer, device = pair(model)
    device.channel.segment_switches = set(device.segment_switches.values())
    before = analyzer.configure(LIST)
    assert (device.channel.segment_switches, device.bandwidth_in_use_hz) == (set(), before.if_bandwidth_hz)
    device.execute("SENS:SEGM:POW:CONT ON")
    assert differences(analyzer.read_settings(), before) == ["the segments' own power is on and was off"]


@pytest.mark.parametrize("model", ["pna", "e5080b", "zna", "ena"])
def test_the_source_steps(pair, model):
    analyzer, device = pair(model)
    device.execute("SENS:SWE:GEN ANAL")
    before = analyzer.configure(replace(LINEAR, if_bandwidth_hz=10_000))
    assert swept(analyzer) == truth(device, LINEAR)
    device.execute("SENS:SWE:GEN ANAL")
    assert swept(analyzer) != truth(device, LINEAR)
    assert differences(analyzer.read_settings(), before) == ["the sweep mode is ANAL and was STEP"]


@pytest.mark.parametrize(
    ("model", "register", "bit", "named"),
    [
        ("pna", "hardware_events", 2, "phase lock"),
        ("pna", "hardware_condition", 4, "unlevelled"),  # since before the run, so that no event is latched
        ("zna", "hardware_condition", 64, "hardware fault"),
    ],
)
def test_a_fault_of_the_source_stops_a_sweep_unless_it_is_waived(pair, model, register, bit, named):
    analyzer, device = pair(model)
    analyzer.configure(CW)
    setattr(device, register, bit)
    with pytest.raises(InstrumentError, match=f"{named}.*ignore_hardware_status = {bit}"):
        swept(analyzer)
    analyzer, device = pair(model, ignore_hardware_status=bit)
    analyzer.configure(CW)
    setattr(device, register, bit)
    assert swept(analyzer) == truth(device, CW)


def powers_sent_out(device):
    """Grows by the power while RF is on: after each command on a PNA, and after each message on the others."""
    powers, name = [], "after_command" if isinstance(device, Pna) else "execute"
    watched = getattr(device, name)

    def watch(*arguments):
        reply = watched(*arguments)
        powers.extend([device.channel.power_dbm] * device.channel.output)
        return reply

    setattr(device, name, watch)
    return powers


@pytest.mark.parametrize("asked", [{"preset": True}, {"recall": "range.sta"}, {"preset": True, "recall": "range.sta"}])
@pytest.mark.parametrize("model", FAMILIES)
def test_neither_preset_nor_recall_switches_rf_on(pair, model, asked):
    for external_source in (False, True):
        analyzer, device = pair(model, external_source=external_source)
        device.channel.output = False
        powers = powers_sent_out(device)
        if external_source:
            analyzer.configure(replace(CW, **asked))
        else:
            with pytest.raises(InstrumentError, match="RF output is off"):
                analyzer.configure(replace(CW, **asked))
        assert powers == []


@pytest.mark.parametrize("power_dbm", [None, -25])
@pytest.mark.parametrize("model", FAMILIES)
def test_a_preset_never_sends_out_its_own_power(pair, model, power_dbm):
    analyzer, device = pair(model)
    device.channel.power_dbm, device.channel.points = -30.0, 7
    powers = powers_sent_out(device)
    settings = analyzer.configure(replace(LIST, preset=True, power_dbm=power_dbm))
    assert (settings.power_dbm, device.channel.output, device.channel.points) == (power_dbm or -30, True, 201)
    assert set(powers) == {-30, power_dbm or -30}
    if model == "pna":
        assert device.execute("SYST:PREF:ITEM:PRES:POW?") == b"ON\n"


def test_rf_stays_off_after_a_preset_that_cannot_reach_so_low_a_power(pair):
    analyzer, device = pair("zna")
    device.channel.power_dbm = -70.0  # with an attenuator, which a preset takes out
    with pytest.raises(InstrumentError, match=r"-60 dBm.*-70 dBm"):
        analyzer.configure(replace(CW, preset=True))
    assert not device.channel.output


def test_a_preset_that_the_link_cut_short_can_be_tried_again(pair):
    analyzer, device = pair("pna")
    device.channel.power_dbm = -30.0
    replies = iter([b"garbled\n"])
    device.on("CALCulate#:PARameter:CATalog:EXTended?", lambda call: next(replies, None) or device.catalogue(call))
    with pytest.raises(CommunicationError):
        analyzer.configure(replace(CW, preset=True))
    assert (analyzer.configure(replace(CW, preset=True)).power_dbm, device.channel.output) == (-30, True)


@pytest.mark.parametrize(
    ("model", "identity"),
    [
        ("cmt", "Planar, C1209, , 25.1.1/1"),
        ("e5080b", "Keysight Technologies,P5004A,MY1,A.15.20.07"),
        ("e5080b", "Keysight Technologies,M9804A,MY1,A.15.20.07"),
    ],
)
def test_relatives_are_let_in(pair, model, identity):
    analyzer, device = pair(model, identity=identity)
    analyzer.configure(CW)
    assert swept(analyzer) == truth(device, CW)


def test_models_that_cannot_work_are_refused_with_the_cause(pair):
    with pytest.raises(InstrumentError, match=r"N5264.*no source"):
        pair("pna", identity="Keysight Technologies,N5264B,MY1,A.13.95.09")
    with pytest.raises(InstrumentError, match='driver = "keysight-pna"'):
        pair("e5080b", driver="keysight-ena")


@pytest.mark.parametrize("parameter", ["b1/a2", "b1/a2,2", "b2/a1,1"])
@pytest.mark.parametrize("model", ["pna", "zna", "cmt"])
def test_a_ratio_is_driven_from_its_port(pair, model, parameter):
    analyzer, device = pair(model)
    analyzer.configure(replace(CW, parameter=parameter))
    assert swept(analyzer) == truth(device, CW)


@pytest.mark.parametrize(("parameter", "port"), [("S12", 2), ("b2/a1", 1), ("b2/a1,3", 3)])
def test_the_pna_sets_the_power_of_the_source_port(pair, parameter, port):
    analyzer, device = pair("pna")
    ports = []
    device.on("SOURce#:POWer#", lambda call: ports.append(call.suffixes[1]))
    analyzer.configure(replace(CW, parameter=parameter, power_dbm=-20))
    assert ports == [port]


@pytest.mark.parametrize("model", FAMILIES)
def test_an_abort_ends_the_sweep(pair, model):
    analyzer, device = pair(model, pace=1.0)
    analyzer.configure(replace(LINEAR, if_bandwidth_hz=1, averages=9))
    analyzer.start_sweep()
    analyzer.abort()
    analyzer._link.query("*IDN?")  # by its answer, the abort has been carried out
    assert device.busy_for_s() <= 0


@pytest.mark.slow
@pytest.mark.parametrize("model", FAMILIES)
def test_a_rejected_query_is_named_and_not_taken_for_a_link_fault(pair, model):
    analyzer, device = pair(model, timeout_s=0.4)
    device.lacks("SENSe#:AVERage:COUNt?")
    with pytest.raises(InstrumentError, match=r"rejected SENS1:AVER:COUN\?.*113") as raised:
        analyzer.configure(replace(CW, averages=2))
    assert not isinstance(raised.value, CommunicationError)


@pytest.mark.slow
@pytest.mark.parametrize(("is_deaf", "pace"), [(True, 0.05), (False, 0.01)])
def test_a_slow_copper_mountain_sweep_is_waited_for(pair, is_deaf, pace):
    analyzer, device = pair("cmt", pace=pace, timeout_s=0.4)
    device.is_deaf_while_sweeping = is_deaf
    device.execute("SENS:SWE:POIN:TIME 0.3")
    request = SweepRequest(tuple(np.linspace(9.9e9, 10.1e9, 51)), "linear", if_bandwidth_hz=1000)
    sweeper = Sweeper(analyzer, request, device.world.clock, 0)
    sweeper.configure()
    assert sweeper.duration_s > 15
    assert sweeper.measure().values == truth(device, request)


@each_kind
@pytest.mark.parametrize(
    ("model", "co", "cross"),
    [
        ("pna", "S21", "S31"), ("pna", "b2/a1", "b1/a1,1"), ("e5080b", "S21", "b3/a1"), ("zna", "b2/a1", "b3/a1"),
        ("zva", "S21", "S31"), ("cmt", "b2/a1", "b1/a1"), ("cmt", "S21", "b1/a1"), ("ena", "S21", "S31"),
    ],
)  # fmt: skip
def test_two_parameters_come_from_one_sweep(pair, model, co, cross, request_):
    analyzer, device = pair(model)
    sweeps = []

    def received(sweep):
        sweeps.append(sweep)
        return np.outer([0.5, 0.01j], sweep.frequencies_hz / 10e9)

    analyzer.configure(replace(request_, parameter=cross))  # what an earlier run left must not matter
    settings = analyzer.configure(replace(request_, parameter=co, cross_parameter=cross, averages=2))
    device.received = received
    shape = np.array(request_.frequencies_hz) / 10e9
    assert swept(analyzer) == pytest.approx(0.5 * shape)
    assert analyzer.fetch_cross() == pytest.approx(0.01j * shape)
    assert (len(sweeps), analyzer.read_settings()) == (1, settings)
    assert analyzer.fetch() == pytest.approx(0.5 * shape)


@pytest.mark.parametrize(("cross", "cause"), [("S12", "same port"), ("b3/a1,2", "same port"), ("b2/a1", "same thing")])
def test_two_parameters_that_cannot_share_a_sweep_are_refused(pair, cross, cause):
    analyzer, _ = pair("pna")
    with pytest.raises(InstrumentError, match=cause):
        analyzer.configure(replace(CW, cross_parameter=cross))
    analyzer.configure(CW)
    swept(analyzer)
    with pytest.raises(InstrumentError, match="no second parameter"):
        analyzer.fetch_cross()


def test_a_pna_takes_both_receivers_at_once(pair):
    analyzer, device = pair("pna")
    device.execute("SENS:COUP NONE")
    analyzer.configure(replace(CW, cross_parameter="S31"))
    assert device.channel.coupling == "ALL"


class FirstReleaseDriver(Analyzer):
    """Only what the first release asked of a driver."""

    name = "analyser"
    from_setup = connect = close = start_sweep = abort = is_sweeping = lambda *_: None

    def configure(self, request):
        return SweepSettings(request.frequencies_hz, 100.0, 1, None, 0.01, None)

    def fetch(self):
        return np.array([0.5j])


def test_a_released_driver_measures_one_channel_and_is_refused_two():
    sweeper = Sweeper(FirstReleaseDriver(), CW, VirtualClock(), 0)
    sweeper.configure()
    assert (sweeper.measure().values.tolist(), sweeper.analyzer.read_settings()) == ([0.5j], None)
    with pytest.raises(InstrumentError, match="only one parameter in a sweep, so it cannot take S31"):
        Sweeper(FirstReleaseDriver(), replace(CW, cross_parameter="S31"), VirtualClock(), 0).configure()
