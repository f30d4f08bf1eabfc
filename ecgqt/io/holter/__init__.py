"""Long recordings, read by the window: WFDB, EDF and ISHNE."""
