/* Ways for a program to end that must not wait for the connector, or pull HDF5 away from under it. */

#define _GNU_SOURCE
#include <hdf5.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "H5VLbypass.h"

#define ELEMENTS (1 << 20)
#define BYTES (ELEMENTS * sizeof(long))

static hid_t       data;
static long       *buffer;
static pthread_t   reader;
static atomic_bool is_stopped, is_exiting;

/* The buffer is inaccessible until the main thread is well into its exit. */
static void on_fault(int signal)
{
    (void)signal;
    is_stopped = 1;
    while (!is_exiting)
        usleep(1000);
    usleep(50000);
    mprotect(buffer, BYTES, PROT_READ | PROT_WRITE);
}

static void *read_all(void *failure)
{
    return H5Dread(data, H5T_NATIVE_LONG, H5S_ALL, H5S_ALL, H5P_DEFAULT, buffer) < 0 ? failure : NULL;
}

static void before_hdf5_ends(void)
{
    is_exiting = 1;
}

static void after_hdf5_has_ended(void)
{
    void *failure = NULL;
    if (is_stopped && (pthread_join(reader, &failure) || failure || buffer[ELEMENTS - 1] != 7))
        _exit(2);
}

int main(int argc, char **argv)
{
    atexit(after_hdf5_has_ended);
    hid_t fapl = H5Pcreate(H5P_FILE_ACCESS), space = H5Screate_simple(1, (hsize_t[]){ELEMENTS}, NULL);
    H5Pset_fapl_bypass(fapl, "nthreads=2;stats=statistics");
    hid_t file = H5Fcreate("data.h5", H5F_ACC_TRUNC, H5P_DEFAULT, fapl);
    data       = H5Dcreate2(file, "d", H5T_NATIVE_INT, space, H5P_DEFAULT, H5P_DEFAULT, H5P_DEFAULT);
    buffer     = mmap(NULL, BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    buffer[ELEMENTS - 1] = 7;
    if (H5Dwrite(data, H5T_NATIVE_LONG, H5S_ALL, H5S_ALL, H5P_DEFAULT, buffer) < 0)
        return 1;
    buffer[ELEMENTS - 1] = 0;

    if (!strcmp(argv[argc - 1], "pthread_exit")) {
        if (read_all(&data))
            return 1;
        pthread_exit(NULL);
    }
    atexit(before_hdf5_ends);
    signal(SIGSEGV, on_fault);
    mprotect(buffer, BYTES, PROT_NONE);
    pthread_create(&reader, NULL, read_all, &data);
    while (!is_stopped)
        usleep(1000);
    return 0;
}
