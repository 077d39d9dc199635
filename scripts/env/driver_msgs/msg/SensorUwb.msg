# Like PX4's
uint64 timestamp
uint16 mac
uint16 mac_dest
uint16 status
uint8 nlos
float32 distance
