"""Built-in facts: bodies, spacecraft and cameras, read from the data in kernels/."""
