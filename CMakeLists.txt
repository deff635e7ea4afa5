# Generates the messages. colcon runs this directly, and pip through setup.py.
cmake_minimum_required(VERSION 3.20)
project(ddf_fusion)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(std_msgs REQUIRED)

# The ROS wheels name include folders that existed only where they were built.
get_directory_property(imported_targets IMPORTED_TARGETS)
foreach(target IN LISTS imported_targets)
  get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
  if(folders MATCHES "/opt/python/")
    list(FILTER folders EXCLUDE REGEX "^/opt/python/")
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${folders}")
  endif()
endforeach()

file(GLOB messages RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES builtin_interfaces std_msgs)

# rosidl has installed a Python package of this name, so ours goes into it rather than beside it.
ament_get_python_install_dir(python_dir)
install(CODE "file(REMOVE \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/${python_dir}/${PROJECT_NAME}/__init__.py\")")
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION ${python_dir}/${PROJECT_NAME}
  FILES_MATCHING PATTERN "*.py" PATTERN "*.html" PATTERN "*.js"
  PATTERN "__pycache__" EXCLUDE PATTERN "msg" EXCLUDE)

install(PROGRAMS scripts/robot_node scripts/simulator_node scripts/monitor_node
  DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS scripts/ddf-fusion DESTINATION bin)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "__pycache__" EXCLUDE)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest QUIET)
  if(ament_cmake_pytest_FOUND)
    # Not from the source root, where Python would find the package without its messages.
    ament_add_pytest_test(pytest test TIMEOUT 1800
      WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}/test)
  endif()
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
