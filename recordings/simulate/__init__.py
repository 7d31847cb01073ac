"""Simulated ECG with known truth. May import: core."""

from beatwire.recordings.simulate.simulation import Noise, Scene, Shape, Simulation, simulate

__all__ = ["Noise", "Scene", "Shape", "Simulation", "simulate"]
