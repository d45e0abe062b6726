"""Estimation from data too large for one process, on Dask."""

from dynmpe.distributed.panel import PartitionedPanel

__all__ = ["PartitionedPanel"]
