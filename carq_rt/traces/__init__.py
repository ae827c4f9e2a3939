"""Readers of recordings, tables and scenario files."""
