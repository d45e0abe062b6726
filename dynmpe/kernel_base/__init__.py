"""Kernel, the base class that derives a kernel from drift, diffusion and jumps."""
