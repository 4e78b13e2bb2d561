"""The formats of volumes. Each module opens one as a `Stack`."""
