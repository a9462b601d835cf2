cmake_minimum_required(VERSION 3.16)
project(deblur C)

find_package(pursuit 0.2 REQUIRED)
add_executable(deblur deblur.c)
target_link_libraries(deblur pursuit::pursuit)
add_executable(deblur_static deblur.c)
target_link_libraries(deblur_static pursuit::static)
