"""Validate, dispatch, drive, verify and load."""
