"""The files that are delivered: SPK, OEM, OPM, TDM and CSV."""
