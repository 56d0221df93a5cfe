"""Measurements that set gridpipe beside a baseline. `python -m benchmarks --help` lists them."""
