"""Message types, their msgpack codec, ZeroMQ links and keys."""
