"""The square-root filter and smoother, iteration, weights and editing."""
