import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from streams import SD16W_SENSOR as SENSOR
from streams import SD16W_SPOTS as SPOTS
from streams import SD16W_TRAILER as TRAILER
from streams import SD16W_VERSION as VERSION
from streams import decode_all, sd16w_packet, sd16w_rows, shows, words, wrong_rows

import thermdec

A, B, C = (words(160, 120, seed, bits=14) for seed in range(3))
CHUNKS = [(333,), (1, 2, 3, 5, 700, 4096)]


def stream(*images, trailer=TRAILER, command=0x25):
    return b"".join(b"".join(sd16w_rows(image, command)) + trailer for image in images)


def expect(data, images, chunkings=CHUNKS):
    frames, stats = decode_all(data, "sd16w", chunkings)
    assert [shows(frame, [image]) for frame, image in zip(frames, images, strict=True)] == [True] * len(images)
    return frames, stats


def test_a_clean_stream_and_the_manuals_telemetry(simd):
    frames, stats = expect(stream(A, B), [A, B], [(1,)])
    telemetry = frames[0].telemetry
    assert (telemetry.hot, telemetry.center) == ((14, 73, 41.8), (60, 60, 35.0))
    assert telemetry.cold == telemetry.cursor == (3, 56, 30.4)
    assert telemetry.sensor_celsius == pytest.approx(89.80, abs=0.005)
    assert (telemetry.emissivity, frames[0].y, frames[0].raw_kind) == (None, None, "sd16w-temperature")
    assert stats == thermdec.Stats(frames=2)


def test_a_frame_comes_with_its_last_trailer_byte():
    decoder, data = thermdec.decoder("sd16w"), stream(A)
    assert decoder.feed(data[:-1]) == []
    assert "flush" in decoder.diagnose()
    assert len(decoder.feed(data[-1:])) == 1


@pytest.mark.parametrize("padding", [b"\0", b"\xff"])
def test_padded_spi_reads(padding):
    _, stats = expect(stream(A, B, trailer=TRAILER.ljust(333, padding)), [A, B])
    assert stats.skipped_bytes == 2 * 285


@pytest.mark.parametrize("trailer", [b"", VERSION, sd16w_packet(0xFE, b"\1\2")], ids=len)
def test_frames_without_telemetry(trailer):
    frames, stats = expect(stream(A, trailer=trailer) + stream(B) + stream(C, trailer=trailer), [A, B, C])
    assert [frame.telemetry is None for frame in frames] == [True, False, True]
    assert stats.skipped_bytes == 0


def test_other_packets_do_not_part_a_frame_from_its_trailer():
    frames, _ = expect(stream(A, trailer=VERSION + SENSOR + sd16w_packet(0xFE, b"\0\0") + SPOTS), [A])
    assert frames[0].telemetry == thermdec.decode(stream(A), "sd16w").telemetry


def test_trailers_whose_length_is_stated_as_in_the_manuals_other_table():
    trailer = b"".join(packet[:5] + b"\x0c" + packet[6:] for packet in (SENSOR, SPOTS))
    assert expect(stream(A, B, trailer=trailer), [A, B])[0] == expect(stream(A, B), [A, B])[0]


def test_a_frame_that_is_torn_after_clean_rows_still_comes_with_its_trailer():
    decoder, rows = thermdec.decoder("sd16w"), sd16w_rows(A)
    assert not any(decoder.feed(row) for row in rows[:60])
    [frame] = decoder.feed(rows[119] + SENSOR + SPOTS)
    assert frame.bad_rows == tuple(range(60, 119))


def test_half_a_trailer_gives_half_the_telemetry():
    frames, _ = expect(stream(A, trailer=SENSOR) + stream(B, trailer=SPOTS), [A, B])
    assert [(frame.telemetry.hot is None, frame.telemetry.sensor_celsius is None) for frame in frames] == [
        (True, False),
        (False, True),
    ]


def test_end_bytes_are_legal_pixels():
    image = np.full((120, 160), 0x0D0A, np.uint16)
    expect(stream(image, A), [image, A])


def bad_rows_after(damage, trailer=TRAILER):
    rows = [bytearray(row) for row in sd16w_rows(B)]
    damage(rows)
    data = stream(A, trailer=trailer) + b"".join(rows) + trailer + stream(C, trailer=trailer)
    [before, frame, after], stats = decode_all(data, "sd16w", CHUNKS)
    bad = list(frame.bad_rows)
    assert shows(before, [A])
    assert shows(after, [C])
    assert wrong_rows(frame, [B]) == set(bad)
    assert np.array_equal(frame.raw[bad], A[bad])
    assert (stats.bad_rows, stats.dropped_frames) == (len(bad), 0)
    return bad


DAMAGE = {
    "lost": (slice(None), b""),
    "cut short": (slice(200, None), b""),
    "longer": (slice(50, 50), b"\1\1"),
    "head": (slice(1, 2), b"\x54"),
    "length": (slice(4, 5), b"\xff"),
    "command": (slice(3, 4), b"\x65"),
    "grey": (slice(3, 4), b"\x24"),
    "row number out of range": (slice(8, 9), b"\xf0"),
    "top bit": (slice(101, 102), b"\x4b"),
    "end": (slice(332, 333), b"\x0b"),
}


@pytest.mark.parametrize("rows", [[0], [119], [17], [0, 1, 60, 62, 118, 119]], ids=str)
@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("trailer", [TRAILER, b""], ids=len)
def test_a_damaged_packet_costs_its_own_row(trailer, damage, rows):
    assert bad_rows_after(lambda packets: [packets[row].__setitem__(*DAMAGE[damage]) for row in rows], trailer) == rows


@pytest.mark.parametrize("row", [0, 1, 17, 64, 118, 119])
def test_a_wrong_row_number_neither_misplaces_pixels_nor_splits_the_frame(row):
    for bit in range(7):
        assert bad_rows_after(lambda packets, bit=bit: packets[row].__setitem__(8, row ^ 1 << bit)) == [row]


def test_a_repeated_packet_does_no_harm():
    assert bad_rows_after(lambda packets: packets.insert(40, packets[40])) == []


def test_grey_levels_are_never_mended_with_temperatures():
    rows = sd16w_rows(B, 0x24)
    del rows[5]
    [_, frame], _ = decode_all(stream(A) + b"".join(rows) + TRAILER, "sd16w", CHUNKS)
    assert (frame.raw_kind, frame.bad_rows) == ("sd16w-grey", (5,))
    assert np.array_equal(frame.raw[5], B[4])


@pytest.mark.parametrize("cut", [1, 333, 20_000, 119 * 333])
def test_frames_cut_by_either_end_are_dropped(cut):
    _, stats = expect(stream(A, B)[cut:] + stream(C)[: max(cut, 333)], [B])
    assert stats.dropped_frames == 2


def test_a_part_is_returned_when_there_is_nothing_else():
    [frame], stats = decode_all(stream(A, B)[100 * 333 : 151 * 333], "sd16w", CHUNKS)
    assert frame.bad_rows == tuple(range(30, 120))
    assert np.array_equal(frame.raw[:30], B[:30])
    assert (stats.frames, stats.dropped_frames) == (1, 1)


def test_damage_in_the_first_and_last_row_of_a_stream_is_no_cut():
    data = bytearray(stream(A, B, trailer=b""))
    data[0] = data[-1] = 0
    assert [frame.bad_rows for frame in decode_all(data, "sd16w", CHUNKS)[0]] == [(0,), (119,)]


@pytest.mark.parametrize(
    ("data", "reason"), [(bytes(50_000), "no module answers"), (VERSION, "start command")], ids=len
)
def test_a_decoder_that_finds_no_frame_says_why(data, reason):
    with pytest.raises(thermdec.FormatError, match=reason):
        thermdec.decode(data, "sd16w")


PIECES = st.one_of(
    st.binary(max_size=12),
    st.sampled_from([b"\xaa", b"\xaa\x55", b"\xaa\x55\0\x25\x01\x41", b"\xaa\x55\0\0\xff\xff", SENSOR, SPOTS, VERSION]),
    st.builds(lambda start, size: stream(C, C)[start : start + size], st.integers(0, 40_008), st.integers(0, 50_000)),
    st.sampled_from([stream(C, trailer=b""), *sd16w_rows(C)[::17]]),
)


@given(st.lists(PIECES, max_size=8), st.lists(st.integers(1, 50_000), min_size=1))
def test_any_stream_is_the_same_in_any_chunks_and_recovers(pieces, sizes):
    frames, _ = decode_all(b"".join(pieces) + stream(A, B), "sd16w", [[*sizes, 999], [5000]])
    assert shows(frames[-1], [B])


@pytest.mark.parametrize("size", [8, 64, 320])
@pytest.mark.parametrize("row", [0, 57, 119])
def test_a_run_of_zeros_is_no_temperature(row, size, simd):
    assert bad_rows_after(lambda packets: packets[row].__setitem__(slice(9, 9 + size), bytes(size))) == [row]


def test_dead_pixels_and_black_grey_levels_are_no_damage():
    image = A | 0x0101
    image[0, 0] = image[5, 20:23] = image[119, 159] = 0
    expect(stream(image, image), [image, image])
    expect(stream(0 * A, 0 * A, command=0x24), [0 * A, 0 * A])


def test_a_torn_row_does_not_end_at_a_pixel_that_looks_like_end_bytes():
    image = np.full((120, 160), 0x0D0A, np.uint16)
    image[:, :100] = A[:, :100]
    data = stream(image)
    [_, frame, _], _ = decode_all(
        stream(B) + data[: 10 * 333 + 21] + data[11 * 333 + 17 :] + stream(C), "sd16w", CHUNKS
    )
    assert frame.bad_rows == (10, 11)


def test_rows_may_carry_a_crc():
    rows = [row[:-4] + b"\x12\x34" + row[-2:] for row in sd16w_rows(A)]
    expect(b"".join(rows) + TRAILER + b"".join(rows), [A, A])


@pytest.mark.parametrize("size", [512, 3072, 16384])
@pytest.mark.parametrize("trailer", [TRAILER, b""], ids=len)
def test_a_block_delivered_twice_costs_nothing(trailer, size):
    data = stream(A, B, C, trailer=trailer)
    clean, _ = decode_all(data, "sd16w", [])
    end = len(data) // 3
    for at in (5000, end - size - 20, end - size + 30, end - size // 2, end - 400, end - 40, end - 28, end):
        frames, stats = decode_all(data[: at + size] + data[at:], "sd16w", CHUNKS[1:])
        assert frames == clean
        assert stats.dropped_frames == 0
