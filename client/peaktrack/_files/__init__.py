"""The files that users bring and take: specs, exports and logbooks."""
