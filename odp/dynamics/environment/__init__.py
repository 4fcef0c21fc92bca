"""The bodies, their atmospheres, and the spacecraft's shape and attitude."""
