rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 500000000
  files:
  - duration:
      nanoseconds: 500000000
    message_count: 66
    path: hand_down.mcap
    starting_time:
      nanoseconds_since_epoch: 0
  message_count: 66
  relative_file_paths:
  - hand_down.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 0
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 6
    topic_metadata:
      name: /truth
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Truth
      type_description_hash: 
        RIHS01_45654d388f92f078d55d6cb4d66de48ce84c92bd91927e59262581b7717e7dcc
  - message_count: 6
    topic_metadata:
      name: /r1/measurements
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Measurements
      type_description_hash: 
        RIHS01_9c195d362123457f9facd674c8fc3bd060561f29839442112eae1bc86783af2c
  - message_count: 6
    topic_metadata:
      name: /r1/estimate
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Estimate
      type_description_hash: 
        RIHS01_7807c151333346d81191612f10fed5ef750e0d76b57d596151ca76a04e6e353a
  - message_count: 6
    topic_metadata:
      name: /r2/measurements
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Measurements
      type_description_hash: 
        RIHS01_9c195d362123457f9facd674c8fc3bd060561f29839442112eae1bc86783af2c
  - message_count: 6
    topic_metadata:
      name: /r2/estimate
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Estimate
      type_description_hash: 
        RIHS01_7807c151333346d81191612f10fed5ef750e0d76b57d596151ca76a04e6e353a
  - message_count: 6
    topic_metadata:
      name: /r3/measurements
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Measurements
      type_description_hash: 
        RIHS01_9c195d362123457f9facd674c8fc3bd060561f29839442112eae1bc86783af2c
  - message_count: 6
    topic_metadata:
      name: /r3/estimate
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Estimate
      type_description_hash: 
        RIHS01_7807c151333346d81191612f10fed5ef750e0d76b57d596151ca76a04e6e353a
  - message_count: 6
    topic_metadata:
      name: /r1/to/r2
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Pool
      type_description_hash: 
        RIHS01_d17f7c6e49445994009e56202097f9f8c7cafb7ad87f75245e14b8954cd2ba12
  - message_count: 6
    topic_metadata:
      name: /r2/to/r1
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Pool
      type_description_hash: 
        RIHS01_d17f7c6e49445994009e56202097f9f8c7cafb7ad87f75245e14b8954cd2ba12
  - message_count: 6
    topic_metadata:
      name: /r2/to/r3
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Pool
      type_description_hash: 
        RIHS01_d17f7c6e49445994009e56202097f9f8c7cafb7ad87f75245e14b8954cd2ba12
  - message_count: 6
    topic_metadata:
      name: /r3/to/r2
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Pool
      type_description_hash: 
        RIHS01_d17f7c6e49445994009e56202097f9f8c7cafb7ad87f75245e14b8954cd2ba12
  version: 8
