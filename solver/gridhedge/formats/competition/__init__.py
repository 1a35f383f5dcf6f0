"""The solution files of ARPA-E's GO Challenge 1."""
