"""Where a study's runs are made, and how they are kept."""
