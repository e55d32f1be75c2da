/* Sums one slab while the connector reads the next in the background. HDF5 need not be thread-safe for this. */
#include <H5VLbypass.h>

#include "common.h"

#define SLABS 4

static slab_t start_reading(hid_t dataset, int index, hid_t events)
{
    slab_t slab   = slab_of(dataset, index, SLABS);
    herr_t status = H5Dread_async(dataset, H5T_NATIVE_DOUBLE, slab.memory_space, slab.file_space, H5P_DEFAULT,
                                  slab.values, events);
    require(status >= 0, "cannot start a read");
    return slab;
}

static void wait_for(hid_t events)
{
    size_t  running;
    hbool_t failed;
    require(H5ESwait(events, H5ES_WAIT_FOREVER, &running, &failed) >= 0 && !failed, "a read failed");
}

int main(int argc, char **argv)
{
    require(argc == 3, "usage: async FILE DATASET");
    hid_t fapl = H5Pcreate(H5P_FILE_ACCESS);
    require(H5Pset_fapl_bypass(fapl, NULL) >= 0, "cannot choose the connector");
    hid_t file = H5Fopen(argv[1], H5F_ACC_RDONLY, fapl);
    require(file >= 0, "cannot open the file");
    hid_t dataset = H5Dopen2(file, argv[2], H5P_DEFAULT);
    require(dataset >= 0, "cannot open the dataset");

    hid_t  events = H5EScreate();
    slab_t next   = start_reading(dataset, 0, events);
    double sum    = 0;
    for (int i = 1; i <= SLABS; i++) {
        wait_for(events);
        slab_t ready = next;
        if (i < SLABS)
            next = start_reading(dataset, i, events);
        sum += sum_and_free(ready);
    }
    printf("%.17g\n", sum);

    H5ESclose(events);
    H5Dclose(dataset);
    H5Pclose(fapl);
    return H5Fclose(file) < 0;
}
