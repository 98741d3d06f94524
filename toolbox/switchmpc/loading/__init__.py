"""A file or a grid in, controllers out."""
