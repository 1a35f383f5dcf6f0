"""Data files of the bundled examples, written by assets/build_examples.py."""
