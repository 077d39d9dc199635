cmake_minimum_required(VERSION 3.16)
project(nls_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB messages CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" "msg/*.msg")
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES geometry_msgs std_msgs)

# ament_python_install_package clashes with the Python package that rosidl generates under
# the same name, so the sources are installed into that package as plain files.
ament_get_python_install_dir(python_dir)
install(DIRECTORY nls_ros/ DESTINATION "${python_dir}/${PROJECT_NAME}"
  PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)
# The library finds its presets beside itself, with or without ROS.
install(DIRECTORY config/mappings DESTINATION "${python_dir}/${PROJECT_NAME}/config")
install(FILES config/swarm.rviz DESTINATION "${python_dir}/${PROJECT_NAME}/config")
install(DIRECTORY launch config DESTINATION "share/${PROJECT_NAME}"
  PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)
file(GLOB executables CONFIGURE_DEPENDS "scripts/nodes/*")
install(PROGRAMS ${executables} DESTINATION "lib/${PROJECT_NAME}")

ament_export_dependencies(rosidl_default_runtime)
ament_package()
