"""All of the driver's safety, as a state machine with no I/O, no thread and no clock."""
