"""Policies from a database server, as a snapshot that is then read like any Parquet file."""
