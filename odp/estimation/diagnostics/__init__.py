"""What explains a fit's residuals and its errors."""
