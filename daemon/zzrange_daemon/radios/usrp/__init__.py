"""USRPs through UHD: one full-duplex radio, or two on a shared reference."""

from zzrange_daemon.radios.usrp.radio import open_usrp

__all__ = ["open_usrp"]
