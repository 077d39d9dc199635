"""The most that is accepted, set well above real use. docs/reference/files.md lists these."""

MAX_ROBOTS = 16_384
MAX_RADIOS = 8  # On one robot
MAX_ALL_RADIOS = 65_000  # With the anchors. Messages name a radio by a number of 16 bits.
MAX_ID_LENGTH = 64  # Characters
MAX_YAML_BYTES = 8_000_000
MAX_YAML_VALUES = 1_000_000  # After aliases are expanded
MAX_YAML_DEPTH = 16
MAX_MESSAGE_BYTES = 8_000_000
MAX_QUEUE_MESSAGES = 1000  # On one topic, between two ticks
MAX_QUEUE_BYTES = 16_000_000  # Likewise
MAX_DRIVER_TOPICS = 512  # That one adapter follows
MAX_READINGS = 256  # In one message of a driver
MAX_LINE_BYTES = 4096  # From a serial port
