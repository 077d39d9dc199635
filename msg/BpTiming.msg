# What bp.clocks adds to a BpBelief. A packet's length is its time of flight by the provisional
# times of its two radios.

bool[] one_way              # For each range: it is the length of a packet that this robot received.
int8[] echo_signs           # For each echo: 0 of ranges, 1 of packets received, -1 of packets sent
# m: by how much its provisional time is ahead of network time, and then that state's row of the
# Cholesky factor, which follows the position's
float32[] offset
ClockTie[] clocks           # At most one: how its radio's counter stands to its provisional time
