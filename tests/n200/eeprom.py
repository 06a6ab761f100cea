"""The I2C memories from which UHD learns what it has opened."""

import socket


def memories(address, serial):
    """The contents of each chip, by its I2C address."""
    return {0x50: _motherboard(address, serial), 0x54: _daughterboard(0x0055), 0x55: _daughterboard(0x0054)}


def _motherboard(address, serial):
    memory = bytearray(b"\xff" * 256)
    fields = {
        0: (0x0A10).to_bytes(2, "little"),  # N200r4
        2: b"\x02\x00" + socket.inet_aton(address),
        8: socket.inet_aton("255.0.0.0"),
        12: socket.inet_aton(address),
        23: b"\0",  # no GPSDO
        24: serial.encode() + b"\0",
        33: b"\0",  # no name
    }
    for offset, value in fields.items():
        memory[offset : offset + len(value)] = value
    return bytes(memory)


def _daughterboard(identifier):
    memory = bytearray(256)
    memory[0:3] = b"\xdb" + identifier.to_bytes(2, "little")
    memory[9:12] = b"SBX"
    memory[31] = -sum(memory[:31]) % 256
    return bytes(memory)
