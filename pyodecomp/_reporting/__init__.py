"""Displays, plots and files, made from plain tables and arrays."""
