"""What the `zzrange` command shows and writes. Text from the wire is never trusted here."""
