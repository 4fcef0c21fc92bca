"""The only code that calls SPICE: kernels become smooth tables."""
