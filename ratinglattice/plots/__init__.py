"""Pictures of results. They need matplotlib, which is the optional extra `plot`."""
