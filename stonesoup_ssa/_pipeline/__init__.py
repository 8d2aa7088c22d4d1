"""The stages of ``track`` in order, each divided into pieces of work."""
