"""Neural finite-volume schemes that are learned from a measured road, with no flux given."""
