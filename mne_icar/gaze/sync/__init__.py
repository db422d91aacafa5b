"""Putting gaze on the EEG's clock. Internal."""
