# What a robot tells a neighbour about their link. One with many logs is sent in several parts.

string sender
string receiver
int64 step
bool hears        # Whether the sender hears the receiver.
bool is_new       # Whether its replicas lack the team's past, so that it needs a checkpoint.
bool is_behind    # Whether it is still catching up.
bool detour       # Asks every robot to pass this on, because the link works in one direction only.
string[] reached  # The robots whose fresh data it gets.
string[] relay    # The robots whose fresh data the receiver is to relay to it.
LogDigest[] logs
