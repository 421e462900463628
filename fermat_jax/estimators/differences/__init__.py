"""The test that a pair's dependence differs between groups of rows."""
