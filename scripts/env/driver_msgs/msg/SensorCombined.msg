# Like PX4's
uint64 timestamp
float32[3] gyro_rad
float32[3] accelerometer_m_s2
