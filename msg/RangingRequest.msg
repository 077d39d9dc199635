# What the scheduler asks of a robot's radio. The results go to uwb/range or uwb/exchange.

std_msgs/Header header  # The stamp is the slot's start.
float64 duration        # s; the slot's length. Nothing is to be sent after it.
uint16 channel          # From 0 to scheduler.channels - 1
bool sense              # Listen first, and give up the turn if the channel is busy.
string from_id          # This robot's radio
string[] to_ids         # One range to each; an id may repeat. If empty: to any radios that answer.
uint16 count            # How many ranges: the length of to_ids, unless that is empty
