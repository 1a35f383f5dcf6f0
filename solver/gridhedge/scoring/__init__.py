"""Private: the penalties and the score of ARPA-E's GO Challenge 1."""
