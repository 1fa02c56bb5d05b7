"""An upgrade delivers the image exactly, or fails and says so."""

import numpy as np
import pytest
from line import MODEL_QUERY, MODELS, hexed, in_turn, wired

import thermdec
from thermdec import DeviceError, DeviceTimeout

TAKEN, AGAIN = "F1 01 EE 01 F0 FF", "F1 01 EE 00 EF FF"
OPENING = {
    MODEL_QUERY: MODELS["ds2tm06"],
    "F0 04 36 07 00 08 45 FF": "F0 04 36 07 03 01 41 FF",
    "F0 03 36 E0 00 16 FF": "F0 04 36 E0 03 01 1A FF",
    "F0 03 36 E1 00 17 FF": "F0 04 36 E1 03 01 1B FF",
    "F1 00 05 E3 00 10 00 00 F3 FF": "F1 01 E3 01 E4 FF",
    "F1 00 04 E4 00 00 03 E7 FF": "F1 01 E4 01 E5 FF",
}
CHUNKS = ["F1 00 03 EE 01 02 F1 FF", "F1 00 02 EE 03 F1 FF"]
CLOSING = {"F1 00 01 E5 E5 FF": "F1 01 E5 01 E6 FF", "F1 00 01 E6 E6 FF": "F1 01 E6 01 E7 FF"}
A1, A2 = "AA 55 00 A1 00 00 00 00 00 00 0D 0A", "AA 55 00 A2 00 00 00 00 00 00 0D 0A"


@pytest.fixture
def image(tmp_path):
    def write(data):
        (tmp_path / "firmware.bin").write_bytes(data)
        return tmp_path / "firmware.bin"

    return write


@pytest.fixture
def no_pause(monkeypatch):
    monkeypatch.setattr("thermdec.modules.sd16w.camera._PAUSE", 0)


def upgrade_ds2tm06(camera, image, **options):
    camera.upgrade(image(b"\1\2\3"), address=0x100000, chunk_size=2, confirm=True, **options)


@pytest.mark.parametrize(("taken", "again"), [(TAKEN, AGAIN), ("F1 01 EE 01 EF FF", "F1 01 EE 00 EE FF")])
def test_ds2tm06_follows_its_manual(image, taken, again, caplog):
    progress = []
    with wired("ds2tm06", in_turn(*OPENING.values(), again, taken, taken, *CLOSING.values())) as (camera, line):
        upgrade_ds2tm06(camera, image, progress=lambda *done: progress.append(done))
    assert line.heard == [*OPENING, CHUNKS[0], *CHUNKS, *CLOSING]
    assert progress == [(2, 3), (3, 3)]
    assert "byte 0" in caplog.text


@pytest.mark.parametrize(
    ("replies", "last", "state"),
    [
        ([MODELS["ds2tm06"]], "F0 04 36 07 00 08 45 FF", "sent no firmware"),
        ([*OPENING.values(), TAKEN], CHUNKS[1], "byte 2.*incomplete image"),
        ([*OPENING.values(), TAKEN, TAKEN, "F1 01 E5 00 E5 FF"], "F1 00 01 E5 E5 FF", "refused the end.*incomplete"),
        ([*OPENING.values(), TAKEN, TAKEN, "F1 01 E5 01 E6 FF"], "F1 00 01 E6 E6 FF", "accepted the whole image"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_ds2tm06_stops_at_a_failure_and_says_where_it_stands(image, replies, last, state):
    with wired("ds2tm06", in_turn(*replies), timeout=0.3) as (camera, line), pytest.raises(DeviceError, match=state):
        upgrade_ds2tm06(camera, image)
    assert (line.heard[-1], line.heard.count(last)) == (last, 1)


def test_an_echo_of_firmware_that_holds_a_reply_is_no_reply(image):
    replies = iter(OPENING.values())
    with wired("ds2tm06", lambda request: [request, next(replies, "")], timeout=0.3) as (camera, _):
        with pytest.raises(DeviceTimeout, match="data at byte 0"):
            camera.upgrade(image(bytes.fromhex(TAKEN)), address=0, confirm=True)


def interrupt(*_):
    raise KeyboardInterrupt


@pytest.mark.parametrize(("module", "options"), [("ds2tm06", {"address": 0}), ("sd16w", {})])
def test_a_second_attempt_does_not_vouch_for_the_firmware(image, module, options, no_pause):
    with thermdec.simulate(module) as simulator:
        with thermdec.connect(module, simulator.port) as camera, pytest.raises(KeyboardInterrupt):
            camera.upgrade(image(bytes(600)), progress=interrupt, confirm=True, **options)
        simulator.faults.drop = 1.0
        with thermdec.connect(module, simulator.port, timeout=0.03) as camera:
            with pytest.raises(DeviceTimeout, match=r"earlier one was cut short.*keep it powered") as caught:
                camera.upgrade(image(bytes(600)), confirm=True, **options)
    assert "unchanged" not in str(caught.value)


def test_ctrl_c_says_where_it_stands_and_the_upgrade_can_be_restarted(image, caplog):
    with thermdec.simulate("ds2tm06") as module, thermdec.connect("ds2tm06", module.port) as camera:
        with pytest.raises(KeyboardInterrupt):
            upgrade_ds2tm06(camera, image, progress=interrupt)
        assert "restart=True" in caplog.text
        upgrade_ds2tm06(camera, image, restart=True)
        assert (module.firmware, camera.brightness) == (b"\1\2\3", 50)


def test_sd16w_follows_its_manual(image):
    data = np.random.default_rng(0).bytes(22348)
    with wired("sd16w", in_turn(*[A1] * 175, [A1, A2])) as (camera, line):
        camera.upgrade(image(data), confirm=True)
    assert line.heard[0] == "AA 55 00 A0 00 05 B2 66 FF 00 00 57 4C 44 CF 0D 0A"
    assert line.heard[1].startswith("AA 55 00 A1 00 80 44 7B")
    assert line.times[1] - line.times[0] >= 1
    assert " ".join(packet[24:-12] for packet in line.heard[1:]) == hexed(data)


@pytest.mark.parametrize(
    ("replies", "outcome"),
    [
        ([None, A1, A1, [A1, A2]], None),  # the first packet was lost
        ([A1, A1, A2], None),  # the last acknowledgement was lost
        ([A1, A1, None, [A1, A2]], None),  # the last packet was lost
        ([None, A1, [A1, A2]], "twice"),  # the first acknowledgement was lost
        ([None, A1, [A1, 0.1, A2], A1], "twice"),  # the same, with a slow A2
        ([None, A1, A1, A2], "twice"),  # the same, with an A2 so slow that it follows the last packet
        ([None, [A1, A1], A1, A2], "twice"),  # the first acknowledgement was late
        ([A1, A1, A1], "should end in A2"),
        ([A1], "packet at byte 128"),
    ],
)
def test_sd16w_resends_and_notices_a_packet_taken_twice(image, replies, outcome, caplog, no_pause):
    with wired("sd16w", in_turn(A1, *replies), timeout=0.15) as (camera, line):
        if outcome:
            with pytest.raises(DeviceError, match=f"{outcome}.*upgrade again"):
                camera.upgrade(image(bytes(range(150)) * 2), confirm=True)
        else:
            camera.upgrade(image(bytes(range(150)) * 2), confirm=True)
    assert caplog.text.count("Sending it again") == len(line.heard) - len(set(line.heard))


@pytest.mark.parametrize(("module", "options"), [("ds2tm06", {"address": 0, "chunk_size": 128}), ("sd16w", {})])
@pytest.mark.parametrize("fault", ["drop", "drop_requests"])
def test_over_a_lossy_line_the_image_is_exact_or_the_upgrade_fails(image, module, options, fault, no_pause):
    data, outcomes = np.random.default_rng(0).bytes(700), set()
    for seed in range(6):
        simulator = thermdec.simulate(module, seed=seed, echo=True, **{fault: 0.1})
        with simulator, thermdec.connect(module, simulator.port, timeout=0.08) as camera:
            try:
                camera.upgrade(image(data), confirm=True, **options)
                outcomes.add("exact" if simulator.firmware == data else "wrong")
            except DeviceError as error:
                outcomes.add(str(error).split(".")[0])
    assert "exact" in outcomes
    assert outcomes <= {"exact", "The upgrade failed"}


@pytest.mark.parametrize(("module", "options"), [("ds2tm06", {"address": 0}), ("sd16w", {})])
def test_the_file_is_checked_first(image, module, options):
    with wired(module, in_turn()) as (camera, line):
        for data, cause in ((b"", "empty"), (bytes(1 << 24), "larger than")):
            with pytest.raises(thermdec.FormatError, match=cause):
                camera.upgrade(image(data), confirm=True, **options)
        with pytest.raises(DeviceError, match="No such file"):
            camera.upgrade(image(b"").with_name("none"), confirm=True, **options)
    assert line.heard == []
