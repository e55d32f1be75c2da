/* Application threads that read 1 GiB between them, in 4 MiB hyperslabs.
 *
 *   threads DIR create
 *   threads DIR one-dataset|datasets|files|get-space|pread THREADS
 *
 * It prints the best of five times, in seconds. `pread` makes the same reads without HDF5.
 */
#include <hdf5.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { SLAB_ROWS = 64, COLUMNS = 16384, SLABS = 128, PARTS = 2, PASSES = 6, SLAB_BYTES = SLAB_ROWS * COLUMNS * sizeof(int) };

static const char *mode;
static int thread_count, descriptor = -1;
static haddr_t address;
static hid_t datasets[PARTS];
static pthread_barrier_t barrier;

static void require(int holds)
{
    if (!holds)
        exit(EXIT_FAILURE);
}

static void transfer(hid_t dataset, hid_t space, hsize_t slab, int *buffer, int is_write)
{
    hsize_t start[2] = {slab * SLAB_ROWS, 0}, count[2] = {SLAB_ROWS, COLUMNS};
    hid_t memory = H5Screate_simple(2, count, NULL);
    require(H5Sselect_hyperslab(space, H5S_SELECT_SET, start, NULL, count, NULL) >= 0);
    if (is_write)
        require(H5Dwrite(dataset, H5T_NATIVE_INT, memory, space, H5P_DEFAULT, buffer) >= 0);
    else
        require(H5Dread(dataset, H5T_NATIVE_INT, memory, space, H5P_DEFAULT, buffer) >= 0);
    H5Sclose(memory);
}

static hid_t open_file(const char *folder, int number, int create)
{
    char path[4096];
    snprintf(path, sizeof path, "%s/threads-%d.h5", folder, number);
    return create ? H5Fcreate(path, H5F_ACC_TRUNC, H5P_DEFAULT, H5P_DEFAULT) : H5Fopen(path, H5F_ACC_RDONLY, H5P_DEFAULT);
}

static void create(hid_t file, const char *name, hsize_t slabs)
{
    hid_t space = H5Screate_simple(2, (hsize_t[]){slabs * SLAB_ROWS, COLUMNS}, NULL);
    hid_t dataset = H5Dcreate2(file, name, H5T_NATIVE_INT, space, H5P_DEFAULT, H5P_DEFAULT, H5P_DEFAULT);
    int *buffer = calloc(SLAB_ROWS * COLUMNS, sizeof *buffer);
    for (hsize_t slab = 0; slab < slabs; slab++) {
        buffer[SLAB_ROWS * COLUMNS - 1] = (int)slab;
        transfer(dataset, space, slab, buffer, 1);
    }
    free(buffer);
}

/* The work is in two parts, which one thread does in turn and two do at once. */
static void *read_parts(void *first)
{
    int *buffer = malloc(SLAB_BYTES), asks_each_time = !strcmp(mode, "get-space");
    memset(buffer, 1, SLAB_BYTES);
    for (int pass = 0; pass < PASSES; pass++) {
        pthread_barrier_wait(&barrier);
        for (long part = (long)first; part < PARTS; part += thread_count) {
            hid_t space = H5Dget_space(datasets[part]);
            hsize_t base = datasets[0] == datasets[1] ? part * SLABS : 0;
            for (hsize_t slab = base; slab < base + SLABS; slab++) {
                if (asks_each_time) {
                    H5Sclose(space);
                    space = H5Dget_space(datasets[part]);
                }
                if (descriptor < 0)
                    transfer(datasets[part], space, slab, buffer, 0);
                else
                    require(pread(descriptor, buffer, SLAB_BYTES, address + slab * SLAB_BYTES) == SLAB_BYTES);
                require(buffer[SLAB_ROWS * COLUMNS - 1] == (int)slab);
            }
            H5Sclose(space);
        }
        pthread_barrier_wait(&barrier);
    }
    free(buffer);
    return NULL;
}

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

int main(int argc, char **argv)
{
    require(argc >= 3);
    mode = argv[2];
    if (!strcmp(mode, "create")) {
        hid_t file = open_file(argv[1], 0, 1);
        create(file, "whole", PARTS * SLABS);
        create(file, "half", SLABS);
        create(open_file(argv[1], 1, 1), "half", SLABS);
        return 0;
    }
    require(argc == 4 && (thread_count = atoi(argv[3])) >= 1 && thread_count <= PARTS);
    hid_t file = open_file(argv[1], 0, 0);
    datasets[0] = datasets[1] = H5Dopen2(file, "whole", H5P_DEFAULT);
    if (!strcmp(mode, "datasets") || !strcmp(mode, "files"))
        datasets[1] = H5Dopen2(!strcmp(mode, "files") ? open_file(argv[1], 1, 0) : file, "half", H5P_DEFAULT);
    if (!strcmp(mode, "pread")) {
        int *handle;
        require(H5Fget_vfd_handle(file, H5P_DEFAULT, (void **)&handle) >= 0);
        descriptor = *handle;
        address = H5Dget_offset(datasets[0]);
    }

    pthread_t threads[PARTS];
    pthread_barrier_init(&barrier, NULL, thread_count + 1);
    for (long i = 0; i < thread_count; i++)
        pthread_create(&threads[i], NULL, read_parts, (void *)i);
    double best = 1e9;
    for (int pass = 0; pass < PASSES; pass++) {
        double start = now();
        pthread_barrier_wait(&barrier);
        pthread_barrier_wait(&barrier);
        double seconds = now() - start;
        /* The first pass includes starting the threads. */
        best = pass > 0 && seconds < best ? seconds : best;
    }
    for (int i = 0; i < thread_count; i++)
        pthread_join(threads[i], NULL);
    printf("%f\n", best);
    return 0;
}
