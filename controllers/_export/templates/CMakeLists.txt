# add_subdirectory() this folder, and link your program to {{ p }}.
cmake_minimum_required(VERSION 3.15)
project({{ p }} C)

add_library({{ p }} STATIC
{%- for name in c_files %}
    {{ name }}
{%- endfor %})
target_include_directories({{ p }} PUBLIC .)
set_target_properties({{ p }} PROPERTIES C_STANDARD 99)
if(NOT MSVC)
    target_link_libraries({{ p }} PUBLIC m)
endif()

if(CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR)
    if(NOT CMAKE_BUILD_TYPE)
        set(CMAKE_BUILD_TYPE Release)
    endif()
    enable_testing()
    add_executable(example example/example.c)
    add_executable(self_test test/self_test.c)
    target_link_libraries(example {{ p }})
    target_link_libraries(self_test {{ p }})
    add_test(NAME self_test COMMAND self_test)
endif()
