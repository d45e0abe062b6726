"""Simulated panels, true effects, and replication studies."""
