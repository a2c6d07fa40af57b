"""Reads users' files. The modules beside the four folders are shared by them all."""
