"""UHD's device arguments, such as "type=usrp2,addr=192.168.10.2"."""

import ipaddress
import re

# Any of these picks out one radio. With none of them, UHD takes the first that answers a broadcast.
_NAMING_KEYS = ("addr", "mgmt_addr", "resource", "serial", "name")
_EXAMPLE = 'such as "addr=192.168.10.2" or "serial=31A4F7C"'


def parse_args(args: str) -> dict[str, str]:
    pairs = (pair.partition("=") for pair in args.split(",") if pair.strip())
    return {key.strip(): value.strip() for key, _, value in pairs}


def device_names(args: str) -> list[str]:
    """The arguments that say which radio is meant, each as "key=value"."""
    fields = parse_args(args)
    return [f"{key}={fields[key]}" for key in _NAMING_KEYS if fields.get(key)]


def check_args(key: str, args: str) -> None:
    """Raise ValueError unless the setting `key` names exactly one radio."""
    fields = parse_args(args)
    if not (args.isascii() and args.isprintable()) or "" in fields or any("=" in v for v in fields.values()):
        problem = f"is not a list of key=value with commas between; write it {_EXAMPLE}"
    elif any(re.fullmatch(rf"({'|'.join(_NAMING_KEYS)})\d+", field) for field in fields):
        problem = "numbers its radios; name one in radio.tx_args and one in radio.rx_args, without numbers"
    elif not device_names(args) or any(fields.get(field) == "" for field in _NAMING_KEYS):
        problem = f"names no radio, so UHD would take any that it finds; name one, {_EXAMPLE}"
    elif not all(_is_one_host(fields[field]) for field in ("addr", "mgmt_addr") if field in fields):
        problem = f"does not hold the address of one radio; give one, {_EXAMPLE}"
    else:
        return
    raise ValueError(f'{key} = "{args}" {problem}')


def _is_one_host(address: str) -> bool:
    if not re.fullmatch(r"[\d.]+", address):
        return re.fullmatch(r"[\w.-]+", address) is not None
    try:
        parsed = ipaddress.IPv4Address(address)
    except ValueError:
        return False
    return not (parsed.is_unspecified or parsed.is_multicast or address.endswith(".255"))
