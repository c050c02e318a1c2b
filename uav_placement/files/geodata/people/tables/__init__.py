"""Files as rows of text under a header."""
