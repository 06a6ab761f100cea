"""The ZeroMQ sockets that the daemon binds, and who may connect to them."""
