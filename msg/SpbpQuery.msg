# Sent on /nls/query with `spbp.broadcast: asked`. With no belief, it asks the robots of the audience
# for theirs at the envelope's time. With one, which has the same envelope, it answers them.

Envelope envelope
string[] audience
SpbpBelief[] beliefs
