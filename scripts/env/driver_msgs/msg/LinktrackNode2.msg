# Like Nooploop's: a range to one other node
uint8 role
uint8 id
float32 dis
