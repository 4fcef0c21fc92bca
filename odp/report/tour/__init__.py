"""The pages for many encounters."""
