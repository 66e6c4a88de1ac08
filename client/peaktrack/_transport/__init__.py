"""How calls travel: channels, retries, streams, certificates and wire conversion."""
