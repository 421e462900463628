"""Tests of independence, and false-discovery control. Host only."""
