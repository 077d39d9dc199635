# Something that is wrong with a robot's set-up. docs/check.md lists the kinds.

string kind
string subject  # The sensor, radio, robot or cause that it is about, if any
string text
string remedy
