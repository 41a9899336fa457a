"""The matrices that G may be, for `solve` and `fit` alike: blocks, patterns, bases, fixed rows."""
