"""A priori values and covariances from outside an arc's own tables."""
