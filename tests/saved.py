"""The forms in which people save a capture, written from what each tool prints. They share no code with thermdec."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import lz4.frame
import numpy as np
import zstandard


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


def ila(radix, number, name="design_1_i/cam_d[7:0]"):
    header = f"Sample in Buffer,Sample in Window,TRIGGER,{name},vsync\nRadix - UNSIGNED,UNSIGNED,UNSIGNED,{radix},HEX\n"
    return rows(header, lambda n, byte: f"{n},{n},0,{number(byte)},1")


def coe(radix, number):
    header = f"; 2 frames\nmemory_initialization_radix = {radix};\nmemory_initialization_vector = "
    return lambda data: header + ",\n".join(" ".join(map(number, piece)) for piece in pieces(data, 8)) + ";\n"


def mif(radix, number):
    header = f"-- 2 frames\nWIDTH=8;\nDEPTH=99;\nADDRESS_RADIX=HEX;\nDATA_RADIX={radix};\nCONTENT BEGIN\n"
    return lambda data: (
        header + lines(data, 4, lambda at, piece: f"\t{at:X} : {' '.join(map(number, piece))};") + "END;"
    )


def signed(byte):
    return str(byte - 256 * (byte > 127))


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
    "Saleae in binary": rows("Time [s],Value\n", lambda n, byte: f"{n / 1e6},0b{byte:08b}"),
    "ILA in hex": ila("HEX", "{:02x}".format, "data[7:0]"),
    "ILA in binary": ila("BINARY", "{:08b}".format),
    "ILA in octal": ila("OCTAL", "{:03o}".format),
    "ILA unsigned": ila("UNSIGNED", str),
    "ILA signed": ila("SIGNED", signed),
    "ILA with a valid signal": rows(
        "Sample in Buffer,m_tvalid,m_tdata[7:0]\n", lambda n, byte: f"{2 * n},0,5a\n{2 * n + 1},1,{byte:02x}"
    ),
    "SignalTap": rows("Data:\ntime unit: ns, d[7..0], d[7], d[6],\n", lambda n, byte: f"{n}, {byte:02X}h, 0, 1,"),
    "readmemb": rows("// 8 bits\n@0\n", lambda _, byte: f"{byte >> 4:04b}_{byte & 15:04b}"),
    "0b": lambda data: lines(data, 8, lambda _, piece: ", ".join(f"0b{byte:08b}" for byte in piece)),
    "decimal bytes": lambda data: lines(data, 16, lambda _, piece: " ".join(map(str, piece))),
    "a column of decimal bytes": rows("pixel\n", lambda _, byte: str(byte)),
    "a log in decimal": lambda data: lines(data, 32, lambda at, piece: f"RX: {' '.join(map(str, piece))}"),
    ".coe in hex": coe(16, "{:02X}".format),
    ".coe in binary": coe(2, "{:08b}".format),
    ".coe in decimal": coe(10, str),
    ".mif in hex": mif("HEX", "{:X}".format),
    ".mif signed": mif("DEC", signed),
    "SSCOM": lambda data: lines(
        data, 64, lambda at, piece: f"[{clock(at)}]发→◇AA 55 00 □\n[{clock(at)}]收←◆{piece.hex(' ').upper()} "
    ),
    "a header before each block": lambda data: lines(
        data,
        96,
        lambda at, piece: (
            f"[2026-03-01 {clock(at)}]# RECV HEX FROM 192.0.2.1 :80>\n{piece.hex(' ')}\n\n"
            f"[2026-03-01 {clock(at)}]# SEND HEX>\nAA 55 00\n"
        ),
    ),
    "a count before each block": lambda data: lines(
        data, 96, lambda _, piece: f"Received {len(piece)} bytes:\n{piece.hex(' ')}\nSent 2 bytes:\nAA 55"
    ),
    "full-width punctuation": lambda data: lines(
        data, 96, lambda at, piece: f"【{clock(at)}】\n接收数据\uff1a{piece.hex(' ')}\n发送\uff1aAA\u300055"
    ),
    "a title and one line": lambda data: "Capture 1\n" + data.hex(" "),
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


def zipped(files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return file.getvalue()


COMPRESSORS = {
    "gzip": gzip.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "bzip2": bz2.compress,
    "zstd": zstandard.ZstdCompressor(write_checksum=True).compress,
    "lz4": lambda data: lz4.frame.compress(data, content_checksum=True),
}

BINARIES = {
    "GBK": lambda data: TEXTS["SSCOM"](data).encode("gbk"),
    "GBK after many lines": lambda data: lines(
        data, 50, lambda at, piece: ("RX: " if at < 3000 else "RX\uff1a") + piece.hex(" ")
    ).encode("gbk"),
    "spaces before the first line": lambda data: b" " * 9000 + plain(data).encode(),
    "GBK with full-width punctuation": lambda data: TEXTS["full-width punctuation"](data).encode("gbk"),
    "UTF-8 with a mark": lambda data: plain(data).encode("utf-8-sig"),
    "UTF-16 with CR LF": lambda data: hexdump_c(data).replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda data: plain(data).encode("utf-16-be"),
    "CR": lambda data: plain(data).replace("\n", "\r").encode(),
    **COMPRESSORS,
    **{
        f"{name} in two streams": lambda data, pack=pack: pack(data[:999]) + pack(data[999:])
        for name, pack in COMPRESSORS.items()
    },
    "zip": lambda data: zipped({"run/": b"", "run/a.bin": data, "__MACOSX/run/._a.bin": b"1"}),
    "tar in gzip": lambda data: gzip.compress(tarred({"a.bin": data, ".DS_Store": b"1"})),
    "gzip of text": lambda data: gzip.compress(plain(data).encode()),
    ".npy of bytes": lambda data: npy(np.frombuffer(data, "u1")),
    ".npy of words": lambda data: npy(np.frombuffer(data, "<u2").reshape(2, -1)),
    ".npy in Fortran order": lambda data: npy(np.asfortranarray(np.frombuffer(data, "u1").reshape(4, -1))),
    ".npy of wide integers": lambda data: npy(np.frombuffer(data, "u1").astype("i8")),
}

FORMS = {name: lambda data, save=save: save(data).encode() for name, save in TEXTS.items()} | BINARIES
