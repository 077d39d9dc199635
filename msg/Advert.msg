# Sent on /nls/advert by a robot with a scheduler, after it has ranged and at least every 2 s, so
# that its neighbours can choose whom to range with. It is never fused.

Envelope envelope
float64[3] position    # m, world frame
float64[3] velocity    # m/s, world frame
float64[9] covariance  # Of the position, row by row
float64[2] growth      # After t seconds, the covariance's trace has gained growth[0] t + growth[1] t^2.
