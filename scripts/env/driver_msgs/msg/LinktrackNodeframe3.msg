# Like Nooploop's
uint8 role
uint8 id
uint32 local_time
LinktrackNode2[] nodes
