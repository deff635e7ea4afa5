# Readings of one robot's sensors.

builtin_interfaces/Time stamp  # In lockstep, the time of the step that these complete. Else unused.
string robot
Reading[] readings
