"""Compiled loops. They are serial and release the GIL: the engine supplies the threads."""
