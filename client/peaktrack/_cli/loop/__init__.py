"""`peaktrack run`, and how it talks to the programs that it starts."""
