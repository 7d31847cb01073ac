# add_subdirectory(path/to/this/folder), then target_link_libraries(firmware PRIVATE beatwire)
cmake_minimum_required(VERSION 3.13)
project(beatwire C)

file(GLOB beatwire_sources CONFIGURE_DEPENDS "${CMAKE_CURRENT_SOURCE_DIR}/*.c")
list(FILTER beatwire_sources EXCLUDE REGEX "/example\\.c$")
add_library(beatwire STATIC ${beatwire_sources})
target_include_directories(beatwire PUBLIC "${CMAKE_CURRENT_SOURCE_DIR}")
target_compile_features(beatwire PUBLIC c_std_99)
# So that the linker's --gc-sections can leave out what the model does not need.
if(CMAKE_C_COMPILER_ID MATCHES "GNU|Clang")
  target_compile_options(beatwire PRIVATE -ffunction-sections -fdata-sections)
endif()

if(CMAKE_SOURCE_DIR STREQUAL CMAKE_CURRENT_SOURCE_DIR)
  add_executable(example example.c)
  target_link_libraries(example PRIVATE beatwire)
endif()
