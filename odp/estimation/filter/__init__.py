"""The square-root information filter and smoother."""
