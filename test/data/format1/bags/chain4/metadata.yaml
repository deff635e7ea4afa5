rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 400000000
  files:
  - duration:
      nanoseconds: 400000000
    message_count: 74
    path: chain4.mcap
    starting_time:
      nanoseconds_since_epoch: 0
  message_count: 74
  relative_file_paths:
  - chain4.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 0
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 5
    topic_metadata:
      name: /robot2/measurements
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Measurements
      type_description_hash: 
        RIHS01_9c195d362123457f9facd674c8fc3bd060561f29839442112eae1bc86783af2c
  - message_count: 5
    topic_metadata:
      name: /truth
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Truth
      type_description_hash: 
        RIHS01_45654d388f92f078d55d6cb4d66de48ce84c92bd91927e59262581b7717e7dcc
  - message_count: 5
    topic_metadata:
      name: /robot1/measurements
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Measurements
      type_description_hash: 
        RIHS01_9c195d362123457f9facd674c8fc3bd060561f29839442112eae1bc86783af2c
  - message_count: 5
    topic_metadata:
      name: /robot3/measurements
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Measurements
      type_description_hash: 
        RIHS01_9c195d362123457f9facd674c8fc3bd060561f29839442112eae1bc86783af2c
  - message_count: 5
    topic_metadata:
      name: /robot4/measurements
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Measurements
      type_description_hash: 
        RIHS01_9c195d362123457f9facd674c8fc3bd060561f29839442112eae1bc86783af2c
  - message_count: 5
    topic_metadata:
      name: /robot4/to/robot3
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/SubGraph
      type_description_hash: 
        RIHS01_7a73b60d4a34ecf469b4cca17b7e81eb13352aacb0ce7b835525cd8369d00c99
  - message_count: 5
    topic_metadata:
      name: /robot4/estimate
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Estimate
      type_description_hash: 
        RIHS01_7807c151333346d81191612f10fed5ef750e0d76b57d596151ca76a04e6e353a
  - message_count: 5
    topic_metadata:
      name: /robot1/estimate
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Estimate
      type_description_hash: 
        RIHS01_7807c151333346d81191612f10fed5ef750e0d76b57d596151ca76a04e6e353a
  - message_count: 5
    topic_metadata:
      name: /robot3/estimate
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Estimate
      type_description_hash: 
        RIHS01_7807c151333346d81191612f10fed5ef750e0d76b57d596151ca76a04e6e353a
  - message_count: 5
    topic_metadata:
      name: /robot1/to/robot2
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/SubGraph
      type_description_hash: 
        RIHS01_7a73b60d4a34ecf469b4cca17b7e81eb13352aacb0ce7b835525cd8369d00c99
  - message_count: 5
    topic_metadata:
      name: /robot3/to/robot2
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/SubGraph
      type_description_hash: 
        RIHS01_7a73b60d4a34ecf469b4cca17b7e81eb13352aacb0ce7b835525cd8369d00c99
  - message_count: 4
    topic_metadata:
      name: /robot3/to/robot4
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/SubGraph
      type_description_hash: 
        RIHS01_7a73b60d4a34ecf469b4cca17b7e81eb13352aacb0ce7b835525cd8369d00c99
  - message_count: 5
    topic_metadata:
      name: /robot2/to/robot3
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/SubGraph
      type_description_hash: 
        RIHS01_7a73b60d4a34ecf469b4cca17b7e81eb13352aacb0ce7b835525cd8369d00c99
  - message_count: 5
    topic_metadata:
      name: /robot2/estimate
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/Estimate
      type_description_hash: 
        RIHS01_7807c151333346d81191612f10fed5ef750e0d76b57d596151ca76a04e6e353a
  - message_count: 5
    topic_metadata:
      name: /robot2/to/robot1
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ddf_fusion/msg/SubGraph
      type_description_hash: 
        RIHS01_7a73b60d4a34ecf469b4cca17b7e81eb13352aacb0ce7b835525cd8369d00c99
  version: 8
