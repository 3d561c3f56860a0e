"""The grammars of shapes, and the kernels that search them on any plane of evidence."""
