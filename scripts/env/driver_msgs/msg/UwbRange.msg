# Like NTU's
std_msgs/Header header
uint8 requester_id
uint8 responder_id
uint8 antenna
float32 distance
float32 distance_err
