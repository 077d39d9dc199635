# One kind of sample, or the ranges to one radio. Counts are since the node came up.

string name
float32 rate        # Hz, over the last few seconds
uint64 received
uint64 rejected     # Dropped on arrival
uint64 fused
uint64 outliers     # Of the fused, those that were weighted down
float32 innovation  # The mean of the last 50 or so residuals, in sigmas; 0 is unbiased
float32 nis         # Their mean square; 1 is honest
