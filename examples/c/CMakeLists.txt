cmake_minimum_required(VERSION 3.19)
project(h5bypass_examples C)

find_package(HDF5 1.14 REQUIRED COMPONENTS C)
find_package(h5bypass REQUIRED)
find_package(Threads REQUIRED)

add_executable(by_environment by_environment.c)
target_link_libraries(by_environment HDF5::HDF5)

add_executable(threads threads.c)
target_link_libraries(threads h5bypass::h5bypass Threads::Threads)

add_executable(async async.c)
target_link_libraries(async h5bypass::h5bypass)
