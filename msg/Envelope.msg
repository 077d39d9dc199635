# Heads every message between robots.

uint8 version    # Of the protocol between robots. A message of another version is dropped.
string origin    # The sending robot's name
uint32 boot_id   # Changes when the sender restarts
uint32 sequence  # Counts the sender's messages, of all types, since it started
int64 time_ns    # The time that the content refers to
