# A robot's Gaussian belief: enough to place each of its radios at a time near the envelope's.

# Entries of `states`. Each of the first three is followed by its y and z, as +1 and +2.
uint8 POSITION=0
uint8 VELOCITY=3
uint8 ATTITUDE=6     # Small rotations about the world's axes
uint8 RADIO_BIAS=16  # Plus the radio's place in the robot's list

Envelope envelope
int64 step                   # The envelope's time in units of spbp.step
uint8 pass_index             # 0 before this step's ranges to other robots are used
float64[3] position          # m, world frame
float64[3] velocity          # m/s, world frame
float64[4] orientation       # World from body: x, y, z, w
float64[3] angular_velocity  # rad/s, body frame
float64[] radio_biases       # m, in the order of the robot's radios
uint8[] states               # What each row of the covariance stands for, ascending
float64[] covariance         # Lower triangle, row by row
ClockTie[] clocks            # Of those of its radios that have network time
Voucher[] vouchers           # One if its witness has news, and else none
