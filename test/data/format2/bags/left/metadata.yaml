rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 3190000000
  files:
  - duration:
      nanoseconds: 3190000000
    message_count: 160
    path: left.mcap
    starting_time:
      nanoseconds_since_epoch: 0
  message_count: 160
  relative_file_paths:
  - left.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 0
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 32
    topic_metadata:
      name: /left/odom
      offered_qos_profiles: ''
      serialization_format: cdr
      type: nav_msgs/msg/Odometry
      type_description_hash: 
        RIHS01_3cc97dc7fb7502f8714462c526d369e35b603cfc34d946e3f2eda2766dfec6e0
  - message_count: 32
    topic_metadata:
      name: /left/detections
      offered_qos_profiles: ''
      serialization_format: cdr
      type: geometry_msgs/msg/PoseArray
      type_description_hash: 
        RIHS01_af0cc36d190e104d546d168d6b39df04fa4b4ccecf59cb4c9ed328d3d5004aa0
  - message_count: 32
    topic_metadata:
      name: /left/to/right
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Pool
      type_description_hash: 
        RIHS01_d17f7c6e49445994009e56202097f9f8c7cafb7ad87f75245e14b8954cd2ba12
  - message_count: 32
    topic_metadata:
      name: /left/members
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Tracks
      type_description_hash: 
        RIHS01_871bd1f494cc898308000b1ad4aa6b8e3a80dfac41c168c81ef978d749d4f78c
  - message_count: 32
    topic_metadata:
      name: /left/estimate
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Estimate
      type_description_hash: 
        RIHS01_7807c151333346d81191612f10fed5ef750e0d76b57d596151ca76a04e6e353a
  version: 8
