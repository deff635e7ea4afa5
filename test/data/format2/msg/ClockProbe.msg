# A question or its answer, by which two linked robots compare their clocks.

builtin_interfaces/Time asked     # On the clock of the robot that asks.
builtin_interfaces/Time answered  # On the clock of the robot that answers. Unused in a question.
bool is_answer
uint32[6] fingerprint             # As in SubGraph. It crosses even a link whose ends differ in rule.
