"""The forms in which people save a capture, written from what each tool prints. They share no code with thermdec."""

import gzip
import io

import numpy as np


def pieces(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


def lines(data, size, line):
    """`line` gets the offset and the bytes."""
    return "".join(line(size * n, piece) + "\n" for n, piece in enumerate(pieces(data, size)))


def shown(piece):
    return "".join(chr(byte) if 32 <= byte < 127 else "." for byte in piece)


def clock(at):
    return f"12:{at // 60000 % 60:02}:{at // 1000 % 60:02}.{at % 1000:03}"


def hexdump_c(data):
    out, last = [], None
    for n, piece in enumerate(pieces(data, 16)):
        if piece != last:
            out.append(f"{16 * n:08x}  {piece[:8].hex(' '):23}  {piece[8:].hex(' '):23}  |{shown(piece)}|")
        elif out[-1] != "*":
            out.append("*")
        last = piece
    return "\n".join([*out, f"{len(data):08x}", ""])


def words(data, size, order="little"):
    return "".join(f"{int.from_bytes(piece, order):0{2 * size}x}\n" for piece in pieces(data, size))


def rows(header, row):
    return lambda data: header + "".join(row(n, byte) + "\n" for n, byte in enumerate(data))


def plain(data):
    return lines(data, 32, lambda _, piece: piece.hex(" "))


def c_array(declaration, number):
    def save(data):
        body = lines(data, 12, lambda _, piece: "  " + ", ".join(map(number, piece)) + ",")
        return f"/* frame 1\n   of 2 */\n#include <stdint.h>\n{declaration} = {{ // 0xFF\n{body}}};\nint len = 12;\n"

    return save


TEXTS = {
    "plain": plain,
    "one line": lambda data: data.hex(" ").upper(),
    "no separators": lambda data: lines(data, 30, lambda _, piece: piece.hex()),
    "colons": lambda data: lines(data, 16, lambda _, piece: piece.hex(":")),
    "dashes": lambda data: lines(data, 16, lambda _, piece: piece.hex("-").upper()),
    "0x and commas": lambda data: lines(data, 16, lambda _, piece: ",".join(f"0x{byte:X}" for byte in piece)),
    "escapes": lambda data: lines(data, 16, lambda _, piece: "".join(f"\\x{byte:02x}" for byte in piece)),
    "title": lambda data: "Capture 2 of the face, 2026-03-01\nCAFE\n\n" + plain(data).replace("\n", "\n\n"),
    "time stamps": lambda data: lines(data, 32, lambda at, piece: f"{clock(at)} {piece.hex(' ')}"),
    "dates": lambda data: lines(data, 32, lambda at, piece: f"2026-03-01 {clock(at)}: {piece.hex(' ')}"),
    "two directions": lambda data: lines(
        data, 64, lambda at, piece: f"[{clock(at)}] TX: AA 55 00\n[{clock(at)}] RX: {piece.hex(' ').upper()}"
    ),
    "wrapped lines": lambda data: lines(
        data, 64, lambda _, piece: f"RX: {piece[:32].hex(' ')}\n    {piece[32:].hex(' ')}\nTX: AA 55\n    0D 0A"
    ),
    "arrows": lambda data: lines(data, 64, lambda at, piece: f"{at / 1000:.3f} <- {piece.hex(' ')}\n-> 01"),
    "colours and padding": lambda data: "\0" + lines(data, 64, lambda _, piece: f"\x1b[32m{piece.hex(' ')}\xa0\x1b[0m"),
    "C in hex": c_array("static const uint8_t frame32[]", "0x{:02X}".format),
    "C in decimal": c_array("unsigned char frame[100]", str),
    "xxd": lambda data: lines(data, 16, lambda at, piece: f"{at:08x}: {piece.hex(' ', -2):39}  {shown(piece)}"),
    "hexdump -C": hexdump_c,
    "readmemh": lambda data: "// memory data file\n@0\n" + words(data, 1),
    "16-bit words": lambda data: words(data, 2),
    "32-bit words": lambda data: words(data, 4),
    "32-bit words, high byte first": lambda data: words(data, 4, "big"),
    "Saleae serial": rows("Time [s],Value,Parity Error,Framing Error\n", lambda n, byte: f"{n / 1e6},0x{byte:02X},,"),
    "Saleae SPI": rows("Time [s];Packet ID;MOSI;MISO\n", lambda n, byte: f"0,{n:06};0;0x00;0x{byte:02X}"),
    "Saleae table": rows(
        'name,type,start_time,duration,"data"\n', lambda n, byte: f'"Async Serial","data",{n / 1e6},1e-06,0x{byte:02X}'
    ),
    "Saleae in decimal": rows("Time [s],Value,Parity Error,Framing Error\n", lambda n, byte: f"{n / 1e6},{byte},,"),
    "sigrok-cli": rows("", lambda _, byte: f"uart-1: {byte:02X}"),
    "PulseView": rows("", lambda n, byte: f"{90 * n}-{90 * n + 70} UART: RX data: {byte:02X}"),
}


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def npy_header(shape, descr="'<u2'"):
    """Of an array in Fortran order."""
    header = f"{{'descr': {descr}, 'fortran_order': True, 'shape': {shape}}}".encode()
    return b"\x93NUMPY\1\0" + len(header).to_bytes(2, "little") + header


BINARIES = {
    "UTF-8 with a mark": lambda data: plain(data).encode("utf-8-sig"),
    "UTF-16 with CR LF": lambda data: hexdump_c(data).replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda data: plain(data).encode("utf-16-be"),
    "CR": lambda data: plain(data).replace("\n", "\r").encode(),
    "gzip": gzip.compress,
    "gzip in two members": lambda data: gzip.compress(data[:999]) + gzip.compress(data[999:]),
    "gzip of text": lambda data: gzip.compress(plain(data).encode()),
    ".npy of bytes": lambda data: npy(np.frombuffer(data, "u1")),
    ".npy of words": lambda data: npy(np.frombuffer(data, "<u2").reshape(2, -1)),
    ".npy in Fortran order": lambda data: npy(np.asfortranarray(np.frombuffer(data, "u1").reshape(4, -1))),
    ".npy of wide integers": lambda data: npy(np.frombuffer(data, "u1").astype("i8")),
}

FORMS = {name: lambda data, save=save: save(data).encode() for name, save in TEXTS.items()} | BINARIES
