"""The pages for studies, comparisons and covariances."""
