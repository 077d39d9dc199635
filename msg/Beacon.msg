# Sent once a second on /nls/beacon, so that robots learn who ranges with them.

Envelope envelope
string[] peers  # The robots that the sender has lately ranged with
