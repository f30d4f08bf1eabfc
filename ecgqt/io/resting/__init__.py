"""Resting ECGs from hospital carts: aECG, MUSE, Sierra, DICOM and SCP."""
