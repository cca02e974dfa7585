"""The bytes of each dialect, written out from the makers' documentation."""

import socket
import struct
import time

import pytest

from catrlab.instruments import AnalyzerSetup, CommunicationError, InstrumentError, SweepRequest, Wiring
from catrlab_drivers.scpi_link import ScpiLink
from support.hislip_server import hislip_answering
from support.scripted import analyzer_playing

PNA = (b"*IDN?\n", b"Agilent Technologies,N5225A,MY51451011,A.09.90.21\n")
NO_ERRORS = [PNA, (b"SYST:ERR?\n", b'+0,"No error"\n')]  # how a link asks why it got no reply
# The first number is made of line feeds.
AWKWARD = struct.unpack("<d", b"\n\n\n\n\n\n\xba?")[0]


def lines(text):
    """A conversation with one message a line, and any reply after an arrow."""
    parts = [line.strip().partition(" -> ") for line in text.strip().splitlines()]
    return [(sent.encode() + b"\n", reply.encode() + b"\n" * bool(reply)) for sent, _, reply in parts]


def block(*numbers, digits=2):
    return f"#{digits}{8 * len(numbers):0{digits}d}".encode() + struct.pack(f"<{len(numbers)}d", *numbers) + b"\n"


def measure(analyzer, request):
    analyzer.connect()
    settings = analyzer.configure(request)
    analyzer.start_sweep()
    assert [analyzer.is_sweeping(), analyzer.is_sweeping()] == [True, False]
    return settings, analyzer.fetch()


def test_pna_cw_ratio_with_averaging_touches_neither_preset_nor_power():
    steps = lines("""
        *CLS
        SENS1:SWE:MODE HOLD
        ABOR
        TRIG:SOUR IMM
        SENS1:SWE:TRIG:MODE CHAN
        SYST:ERR? -> +0,"No error"
        CALC1:PAR:CAT:EXT? -> "CH1_S11_1,S11"
        CALC1:PAR:DEF:EXT 'catrlab1','b2/a1,1'
        CALC1:PAR:SEL 'catrlab1'
        SYST:ERR? -> +0,"No error"
        SENS1:CORR? -> 0
        SENS1:SWE:TYPE CW
        SENS1:FREQ:CW 310000500000.000
        SENS1:SWE:POIN 1
        SYST:ERR? -> +0,"No error"
        SENS1:BAND 120.000
        SENS1:AVER:COUN 4
        SENS1:AVER ON
        SENS1:AVER:MODE SWE
        FORM:DATA REAL,64
        FORM:BORD SWAP
        SYST:ERR? -> +0,"No error"
        OUTP? -> 1
        SENS1:SWE:POIN? -> +1
        SENS1:SWE:TYPE? -> CW
        SENS1:AVER? -> 1
        SENS1:AVER:COUN? -> +4
        SENS1:SWE:TIME? -> +7.00000000000E-003
        SENS1:SWE:POIN? -> +1
        SENS1:FREQ:CW? -> +3.10000500000E+011
        SENS1:BAND? -> +1.50000000000E+002
        SOUR1:POW1? -> -5.00000000000E+000
        SENS1:CORR? -> 0
        CALC1:PAR:CAT:EXT? -> "CH1_S11_1,S11,catrlab1,b2/a1_1"
        OUTP? -> 1
        SENS1:AVER:MODE? -> SWE
        SYST:ERR? -> +0,"No error"
        *ESR? -> +0
        STAT:QUES:INT:HARD? -> +0
        STAT:QUES:INT:HARD:COND? -> +0
        SENS1:AVER:CLE;:SENS1:SWE:GRO:COUN 4;:SENS1:SWE:MODE GRO;*OPC
        *ESR?;:STAT:QUES:INT:HARD?;:STAT:QUES:INT:HARD:COND? -> +0;+0;+0
        *ESR?;:STAT:QUES:INT:HARD?;:STAT:QUES:INT:HARD:COND? -> +1;+0;+0
    """)
    data = [
        (b"CALC1:PAR:SEL 'catrlab1';:CALC1:DATA? SDATA\n", block(AWKWARD, -0.5)),
        *lines('SYST:ERR? -> +0,"No error"'),
    ]
    with analyzer_playing("keysight-pna", [PNA, *steps, *data]) as analyzer:
        settings, values = measure(analyzer, SweepRequest((310.0005e9,), "cw", "b2/a1", 120, 4))
    assert (settings.if_bandwidth_hz, settings.power_dbm, settings.duration_s) == (150, -5, 0.028)
    assert values.tolist() == [complex(AWKWARD, -0.5)]


def test_zva_list_with_recall_and_power():
    steps = lines("""
        *IDN? -> Rohde&Schwarz,ZVA67-4Port,1312700403101122,3.80
        SYST:LANG? -> 'SCPI'
        *CLS
        OUTP? -> 1
        MMEM:LOAD:STAT 1,'C:\\range.zvx'
        *OPC? -> 1
        SYST:ERR? -> 0,"No error"
        INIT1:CONT OFF
        TRIG1:SOUR IMM
        INIT1:SCOP SING
        *OPC? -> 1
        SYST:ERR? -> 0,"No error"
        CALC1:PAR:SDEF 'catrlab1','B2D1/A1D1'
        SYST:ERR? -> 0,"No error"
        SENS1:CORR? -> 0
        SENS1:SEGM:DEL:ALL
        SENS1:SEGM1:ADD
        SENS1:SEGM1:SWE:POIN 1
        SENS1:SEGM1:FREQ:STOP 300000000000.000
        SENS1:SEGM2:ADD
        SENS1:SEGM2:SWE:POIN 1
        SENS1:SEGM2:FREQ:STOP 310000000000.000
        SENS1:SWE:TYPE SEGM
        SYST:ERR? -> 0,"No error"
        SENS1:SWE:GEN STEP
        SYST:ERR? -> -113,"Undefined header;SENS1:SWE:GEN STEP"
        SYST:ERR? -> 0,"No error"
        SENS1:SEGM:BWID:CONT OFF
        SYST:ERR? -> 0,"No error"
        SENS1:SEGM:POW:CONT OFF
        SYST:ERR? -> 0,"No error"
        SENS1:SEGM:SWE:TIME:CONT OFF
        SYST:ERR? -> 0,"No error"
        SENS1:SEGM:SWE:DWEL:CONT OFF
        SYST:ERR? -> 0,"No error"
        SENS1:BAND 100.000
        SENS1:AVER:COUN 2
        SENS1:AVER ON
        SENS1:SWE:COUN 2
        FORM REAL,64
        FORM:BORD SWAP
        SYST:ERR? -> 0,"No error"
        SOUR1:POW -3.00
        SYST:ERR? -> 0,"No error"
        OUTP? -> 1
        SENS1:SWE:TYPE? -> SEGM
        SENS1:AVER? -> 1
        SENS1:AVER:COUN? -> 2
        SENS1:SEGM:SWE:TIME:SUM? -> 0.02
    """)
    steps += [(b"CALC1:DATA:STIM?\n", block(300e9, 310e9))]
    steps += lines("""
        SENS1:BAND? -> 100
        SOUR1:POW? -> -3
        SENS1:CORR? -> 1
        CALC1:PAR:CAT? -> 'TRC1,S21,CATRLAB1,B2D1/A1D1SAM'
        OUTP? -> 1
        SENS1:SEGM:BWID:CONT? -> 0
        SENS1:SEGM:POW:CONT? -> 0
        SENS1:SEGM:SWE:TIME:CONT? -> 0
        SENS1:SEGM:SWE:DWEL:CONT? -> 0
        SENS1:SWE:COUN? -> 2
        SYST:ERR? -> 0,"No error"
        *ESR? -> 0
        STAT:QUES:INT:HARD:COND? -> 0
        SENS1:AVER:CLE;:INIT1:IMM;*OPC
        *ESR?;:STAT:QUES:INT:HARD:COND? -> 0;0
        *ESR?;:STAT:QUES:INT:HARD:COND? -> 1;0
    """)
    steps += [(b"CALC1:PAR:SEL 'catrlab1';:CALC1:DATA? SDAT\n", block(1, 2, 3, 4)), *lines('SYST:ERR? -> 0,"No error"')]
    with analyzer_playing("rohde-schwarz", steps) as analyzer:
        request = SweepRequest((300e9, 310e9), "list", "b2/a1", 100, 2, power_dbm=-3, recall="C:\\range.zvx")
        settings, values = measure(analyzer, request)
    assert (settings.frequencies_hz, settings.calibrated, values.tolist()) == ((300e9, 310e9), True, [1 + 2j, 3 + 4j])
    assert settings.details["the parameter"] == "B2D1/A1D1SAM"


@pytest.mark.parametrize("driver", ["copper-mountain", "keysight-ena"])
def test_cmt_in_ascii_and_ena_in_padded_blocks(driver):
    is_ena = driver == "keysight-ena"
    identity = "Agilent Technologies,E5071B,JP1KK00288,A.09.10" if is_ena else "CMT, M5180, 23047001, 25.3.1/2"
    fine = 'SYST:ERR? -> +0,"No error"' if is_ena else "SYST:ERR? -> 0, No error"
    steps = lines(f"""
        *IDN? -> {identity}
        *CLS
        OUTP? -> 1
        SOUR1:POW? -> -20
        *RST;:OUTP OFF
        *OPC? -> {"+1" if is_ena else "1"}
        {fine}
        SOUR1:POW -20.00
        {fine}
        TRIG:SOUR BUS
        INIT1:CONT ON
        FORM:DATA ASC
        {fine}
        TRIG:POIN OFF
        ABOR
        *CLS
        CALC1:PAR:COUN 1
        CALC1:PAR1:DEF S21
        {fine}
        SENS1:CORR:STAT? -> 0
        SENS1:SEGM:DATA 5,0,0,0,0,0,2,1000000000.000,1000000000.000,1,3000000000.000,3000000000.000,1
        SENS1:SWE:TYPE SEGM
        {fine}
    """)
    steps += lines(f"SENS1:SWE:GEN STEP\n{fine}") * is_ena
    steps += lines(f"""
        SENS1:BAND 100.000
        SENS1:AVER:COUN 3
        SENS1:AVER ON
        TRIG:AVER ON
        FORM:DATA REAL
        FORM:BORD SWAP
        {fine}
        SOUR1:POW -20.00
        {fine}
        SOUR1:POW? -> -20
        OUTP ON
        {fine}
        OUTP? -> 1
        SENS1:SWE:TYPE? -> SEGM
        SENS1:AVER? -> 1
        SENS1:AVER:COUN? -> 3
    """)
    steps += lines("SENS1:SWE:TIME? -> 0.02") * is_ena
    steps += [(b"SENS1:FREQ:DATA?\n", block(1e9, 3e9, digits=6) if is_ena else b"1E9, 3E9\n")]
    steps += lines("""
        SENS1:BAND? -> 100
        SOUR1:POW? -> -20
        SENS1:CORR:STAT? -> 0
        CALC1:PAR:COUN? -> 1
        CALC1:PAR1:DEF? -> S21
        OUTP? -> 1
    """)
    steps += lines("SENS1:SWE:GEN? -> STEP") * is_ena
    steps += lines(f"""
        TRIG:AVER? -> 1
        {fine}
        *ESR? -> 0
        SENS1:AVER:CLE;:TRIG:SING;*OPC
        *ESR? -> 0
        *ESR? -> 1
        *OPC? -> 1
    """)
    steps += [
        (b"CALC1:PAR1:SEL;:CALC1:DATA:SDAT?\n", block(1, 2, 3, 4, digits=6) if is_ena else b"1,2,3,4\n"),
        *lines(fine),
    ]
    with analyzer_playing(driver, steps) as analyzer:
        settings, values = measure(analyzer, SweepRequest((1e9, 3e9), "list", averages=3, preset=True))
    assert (settings.frequencies_hz, values.tolist()) == ((1e9, 3e9), [1 + 2j, 3 + 4j])


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (b"", "no complete reply"), (block(1, 2)[:9], "no complete reply"), (b"1.5,2.", "no complete reply"),
        (block(1, 2)[:-1] + b"x\n", "did not end"), (b"#0\n", "no sense"), (b"#213" + b"x" * 13 + b"\n", "no sense"),
        (b"1.5,2x\n", "no sense"), (b"\n", "no sense"),
        (block(1, 2, 3, 4), "4 numbers instead of 2"), (b"#10\n", "0 numbers"),
    ],
)  # fmt: skip
def test_a_bad_reply_is_an_error_and_the_next_answer_is_right(reply, message):
    steps = [PNA, (b"A?\n", reply), *NO_ERRORS * (not reply), PNA, (b"B?\n", block(5, 6))]
    with analyzer_playing("keysight-pna", steps, timeout_s=0.3) as analyzer:
        with pytest.raises(CommunicationError, match=f"The analyser: .*{message}"):
            analyzer._link.query_numbers("A?", 2)
        assert analyzer._link.query_numbers("B?", 2).tolist() == [5, 6]


@pytest.mark.slow
def test_a_late_reply_is_not_taken_for_the_next_answer():
    steps = [PNA, (b"A?\n", lambda: time.sleep(0.7) or b"1\n"), *NO_ERRORS, PNA, (b"B?\n", b"2\n")]
    with analyzer_playing("keysight-pna", steps, timeout_s=0.5) as analyzer:
        with pytest.raises(CommunicationError):
            analyzer._link.query("A?")
        assert analyzer._link.query("B?") == "2"


def test_an_error_whose_text_holds_a_line_feed_is_read_whole():
    steps = [PNA, (b"SYST:ERR?\n", b'-222,"Data out of range;SENS:BAND 0\n"\n'), NO_ERRORS[1], (b"B?\n", b"2\n")]
    with analyzer_playing("keysight-pna", steps) as analyzer:
        assert analyzer._link.read_errors() == ['-222,"Data out of range;SENS:BAND 0 "']
        assert analyzer._link.query("B?") == "2"


def test_what_a_broken_exchange_leaves_in_the_error_queue_is_no_rejection():
    steps = [PNA, b"A?\n", PNA, (b"SYST:ERR?\n", b'-410,"Query INTERRUPTED"\n'), NO_ERRORS[1]]
    with (
        analyzer_playing("keysight-pna", steps, timeout_s=0.3) as analyzer,
        pytest.raises(CommunicationError, match=r"no complete reply.*-410"),
    ):
        analyzer._link.query("A?")


def test_nagle_is_off():
    with analyzer_playing("keysight-pna", [PNA]) as analyzer:
        analyzer.connect()
        resource = analyzer._link._resource
        assert resource.visalib.sessions[resource.session].interface.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def test_an_analyser_that_imitates_another_is_refused():
    steps = lines("*IDN? -> Rohde-Schwarz,ZNB8-4Port,1311601044102961,2.82\nSYST:LANG? -> 'PNA'")
    with analyzer_playing("rohde-schwarz", steps) as analyzer, pytest.raises(InstrumentError, match="imitate"):
        analyzer.connect()


@pytest.mark.parametrize("ending", [b"", b"\n"], ids=["END alone", "LF and END"])
def test_replies_over_hislip_need_no_line_feed(ending):
    numbers = [AWKWARD, *range(5000)]  # more than one piece
    replies = {b"*IDN?\n": PNA[1][:-1], b"A?\n": block(*numbers, digits=5)[:-1], b"B?\n": b"2", b"C?\n": b"1.5,2.5"}
    replies = {query: reply + ending for query, reply in replies.items()}
    with hislip_answering({**replies, b"D?\n": block(1, 2)[:9]}) as resource:
        link = ScpiLink(AnalyzerSetup("analyser", resource), Wiring().record)
        assert link.query_numbers("A?", len(numbers)).tolist() == numbers
        assert (link.query("B?"), link.query_numbers("B?").tolist()) == ("2", [2])
        assert link.query_numbers("C?", 2).tolist() == [1.5, 2.5]
        with pytest.raises(CommunicationError, match="ended early"):
            link.query_numbers("D?", 2)
        link.close()
