"""The making of one body: its size, its gravity field and its tide."""
