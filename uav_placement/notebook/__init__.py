"""The public API as a notebook wants it: results that draw themselves, and data frames."""
