"""Plays the detector of the robot `right` in config/two_robots.yaml, and reads `left`'s track.

It uses only rclpy and standard messages. `left` sees nothing itself, so what it knows was fused.
"""

import rclpy
from geometry_msgs.msg import Point, PointStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Header


def main() -> None:
    """Publish sightings until `left` knows where the person is."""
    rclpy.init()
    node = rclpy.create_node("feed_and_read")
    sightings = node.create_publisher(PointStamped, "/right/person", 10)
    tracks: list[Odometry] = []

    def detect() -> None:
        header = Header(stamp=node.get_clock().now().to_msg(), frame_id="map")
        sightings.publish(PointStamped(header=header, point=Point(x=3.0, y=4.0)))

    node.create_timer(0.1, detect)
    node.create_subscription(Odometry, "/left/tracks/person", tracks.append, 10)
    while not tracks or tracks[-1].pose.covariance[0] > 0.01:
        rclpy.spin_once(node)
    position = tracks[-1].pose.pose.position
    print(f"left has the person at ({position.x:.1f}, {position.y:.1f})")
    rclpy.shutdown()


if __name__ == "__main__":
    main()
