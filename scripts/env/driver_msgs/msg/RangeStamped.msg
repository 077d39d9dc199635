# Like DECAR's
std_msgs/Header header
float32 range
uint64 from_id
uint64 to_id
float32 covariance
uint64 tx1
uint64 rx1
uint64 tx2
uint64 rx2
uint64 tx3
uint64 rx3
