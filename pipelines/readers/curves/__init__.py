"""Curves of interest rates: plain files and EIOPA's publication."""
