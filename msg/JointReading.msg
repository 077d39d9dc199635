# Something that a robot knows of its own state, or has read from raw stamps. Each kind lists its `values`.

uint8 HEIGHT=0     # z, sigma
uint8 FIX=1        # x, y, z, then the covariance's lower triangle, row by row
uint8 REST=2       # For how many seconds it stood still, and the gyroscope's mean x, y, z meanwhile
uint8 SPEED=3      # For how many seconds its velocity was of a typical size, and that size
uint8 DOUBT=4      # Pairs of a state's number and a deviation to add to that state
uint8 NO_REST=5    # None. It takes back the REST of this time.
# These begin with their radios, numbered as in ClockTie. Readings are in ticks, and sigmas in m.
uint8 COMPARISON=6 # Two radios, their readings at one instant, sigma, their skew and its sigma
uint8 ARRIVAL=7    # The listener and the sender of one packet, their readings, sigma
uint8 DIFFERENCE=8 # The listener, two others, its range to the first less that to the second, sigma

uint8 kind         # From 9 on: a further sensor's `wire_kind`, with the values that its `encode` gives
int32 age_us       # How long before the end of the report's step it was taken
float64[] values
