"""The way from a radio to an uplink: filter, duplicates, outbox and spool."""
