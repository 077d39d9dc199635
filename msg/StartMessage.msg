# Sent twice a second on /nls/start, by a robot that is searching for its position or heading and by
# the neighbours that it asks. Numbers name robots as in JointReport. A step here is half a second.

Envelope envelope
uint32 swarm_digest       # As in JointMessage
string[] audience         # The robots that it is meant for
uint8 need                # The sender's: 0 for nothing, 1 for its heading, 2 for its position, 3 for a test of its shape
uint16[] hears            # The robots whose messages reach the sender, and so need no relay
uint16[] solves           # The robots that the sender is solving for
uint8[] needs             # One for each report: what its robot needed then
JointReport[] reports     # In that of a robot that needed nothing, a fix is its own estimate.
# Where robots have been found, each for the life that its reports had. One that is not
# `independent` is a neighbour's copy of a robot that may have restarted, and has the life that it is of.
JointBelief[] placements
