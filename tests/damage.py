"""The damage that USB links and UARTs do to a stream."""

SIZES = (1, 64, 512, 1024, 3072, 4096, 16384)
KINDS = ("loss", "duplication", "zero fill", "overwrite")


def damage(data, kind, at, size, rng):
    """The stream with its `size` bytes from `at` lost, delivered twice, zeroed, or replaced with noise from `rng`."""
    block = bytes(data[at : at + size])
    delivered = {
        "loss": b"",
        "duplication": 2 * block,
        "zero fill": bytes(len(block)),
        "overwrite": rng.bytes(len(block)),
    }
    return bytes(data[:at]) + delivered[kind] + bytes(data[at + size :])
