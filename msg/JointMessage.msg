# What a robot that runs `joint` sends in each step. Robots are numbered as in JointReport.

Envelope envelope
int64 position_step       # The sender's latest estimate of its position is of this step's end.
float64[3] position       # m, world frame
float32[] position_root   # The lower Cholesky factor of its covariance, row by row; empty if none
uint32 swarm_digest       # Of the swarm file's names, ids, motion models, dimensions and joint.step

uint16[] sources          # The robots whose reports the sender gets,
uint8[] hops              # and over how many hops
uint16[] report_requests  # Pairs: a robot whose reports the sender wants, and who is to relay them
uint16[] belief_requests  # Pairs, likewise, for a belief. The second may be the robot itself.

JointReport[] reports     # The sender's latest, and those that it relays
JointBelief[] beliefs
