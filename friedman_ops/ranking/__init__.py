"""Frames to pieces: encode the keys, bring each block together, rank it and add up."""
