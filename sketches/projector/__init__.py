"""The parts of a `Projector`: its matrices, their error, its stored vectors and their index."""
