# Sent once a second on /nls/beacon, so that robots learn who ranges with them.

Envelope envelope
string[] peers         # The robots that the sender has lately ranged with, after any of these:
float32[] clock_leads  # s, by which the first peers' host clocks are at least ahead of the sender's
bool adrift            # Its position is only stated, and nothing ties it to the swarm's anchors yet
uint16 anchors_digest  # A checksum of the anchors' positions in the sender's swarm file; 0 for none
