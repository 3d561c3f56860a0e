"""The papers' sequential detectors, for any state-space model."""
