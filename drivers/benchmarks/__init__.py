"""The sections of drivers/benchmark.py."""
