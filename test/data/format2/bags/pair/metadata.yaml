rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 1400000000
  files:
  - duration:
      nanoseconds: 1400000000
    message_count: 135
    path: pair.mcap
    starting_time:
      nanoseconds_since_epoch: 0
  message_count: 135
  relative_file_paths:
  - pair.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 0
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 15
    topic_metadata:
      name: /right/measurements
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Measurements
      type_description_hash: 
        RIHS01_9c195d362123457f9facd674c8fc3bd060561f29839442112eae1bc86783af2c
  - message_count: 15
    topic_metadata:
      name: /truth
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Truth
      type_description_hash: 
        RIHS01_45654d388f92f078d55d6cb4d66de48ce84c92bd91927e59262581b7717e7dcc
  - message_count: 15
    topic_metadata:
      name: /left/measurements
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Measurements
      type_description_hash: 
        RIHS01_9c195d362123457f9facd674c8fc3bd060561f29839442112eae1bc86783af2c
  - message_count: 15
    topic_metadata:
      name: /right/to/left
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Pool
      type_description_hash: 
        RIHS01_d17f7c6e49445994009e56202097f9f8c7cafb7ad87f75245e14b8954cd2ba12
  - message_count: 15
    topic_metadata:
      name: /left/estimate
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Estimate
      type_description_hash: 
        RIHS01_7807c151333346d81191612f10fed5ef750e0d76b57d596151ca76a04e6e353a
  - message_count: 15
    topic_metadata:
      name: /left/members
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Tracks
      type_description_hash: 
        RIHS01_871bd1f494cc898308000b1ad4aa6b8e3a80dfac41c168c81ef978d749d4f78c
  - message_count: 15
    topic_metadata:
      name: /left/to/right
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Pool
      type_description_hash: 
        RIHS01_d17f7c6e49445994009e56202097f9f8c7cafb7ad87f75245e14b8954cd2ba12
  - message_count: 15
    topic_metadata:
      name: /right/members
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Tracks
      type_description_hash: 
        RIHS01_871bd1f494cc898308000b1ad4aa6b8e3a80dfac41c168c81ef978d749d4f78c
  - message_count: 15
    topic_metadata:
      name: /right/estimate
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Estimate
      type_description_hash: 
        RIHS01_7807c151333346d81191612f10fed5ef750e0d76b57d596151ca76a04e6e353a
  version: 8
