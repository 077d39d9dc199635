# What has changed in a robot's timeline since its last broadcast, for the estimator prior_cut.

Envelope envelope
uint32 swarm_digest  # Of what the robots' swarm files must have in common
uint32 step_ns       # prior_cut.step, which must be the same too
PriorCutInstant[] instants  # Oldest first. Each is checked and used on its own.
Voucher[] vouchers   # One if its witness has news, and else none
