# Included in each package that is built on the ROS wheels, to build its messages quickly.

# The wheels have no rclcpp, so nothing could load a message's C++ type supports.
find_package(rosidl_default_generators REQUIRED)
list(FILTER AMENT_EXTENSIONS_rosidl_generate_idl_interfaces EXCLUDE REGEX "^[a-z_]+_cpp:")

# Most of the compiler's time goes on headers, so each library is compiled as one file. The type
# descriptions stay apart, because they all use the same static names.
function(keep_descriptions_apart)
  get_target_property(sources ${PROJECT_NAME}__rosidl_generator_c SOURCES)
  list(FILTER sources INCLUDE REGEX "__description\\.c$")
  set_source_files_properties(${sources} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
endfunction()

if(CMAKE_VERSION VERSION_GREATER_EQUAL 3.19)
  set(CMAKE_UNITY_BUILD ON)
  set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)
  cmake_language(DEFER CALL keep_descriptions_apart)
endif()
