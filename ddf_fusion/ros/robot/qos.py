"""Quality of service, for each kind of topic."""

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

#: In lockstep nothing may be lost, not even to a node that discovery has yet to find.
LOCKSTEP = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
#: On a radio a fresh message beats a resent one. A sensor may be best-effort or reliable.
BEST_EFFORT = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
#: What we publish for others is reliable, which suits every kind of subscriber.
OUTPUT = QoSProfile(depth=50)
#: As AMCL publishes its pose: whoever subscribes later still gets the last one.
LATEST = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
#: As tf2 listens to /tf_static, whose publishers send each transform once.
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
