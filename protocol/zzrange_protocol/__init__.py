"""The messages of a zzrange daemon, and clients for them."""
