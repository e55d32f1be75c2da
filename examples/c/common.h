/* What the examples share. It is plain HDF5, with nothing of the connector. */
#include <hdf5.h>
#include <stdio.h>
#include <stdlib.h>

static inline void require(int condition, const char *message)
{
    if (!condition) {
        fprintf(stderr, "%s\n", message);
        exit(1);
    }
}

/* Some rows of a dataset, and room for their values. */
typedef struct {
    hid_t   file_space, memory_space;
    hsize_t count;
    double *values;
} slab_t;

/* Part `index` of `parts`, cut along the first dimension. */
static inline slab_t slab_of(hid_t dataset, int index, int parts)
{
    hsize_t start[H5S_MAX_RANK] = {0}, shape[H5S_MAX_RANK];
    slab_t  slab;

    slab.file_space = H5Dget_space(dataset);
    int rank        = H5Sget_simple_extent_dims(slab.file_space, shape, NULL);
    require(rank > 0, "the dataset must be an array");
    start[0] = shape[0] * index / parts;
    shape[0] = shape[0] * (index + 1) / parts - start[0];
    H5Sselect_hyperslab(slab.file_space, H5S_SELECT_SET, start, NULL, shape, NULL);

    slab.memory_space = H5Screate_simple(rank, shape, NULL);
    slab.count        = H5Sget_select_npoints(slab.memory_space);
    slab.values       = (double *)malloc(slab.count * sizeof(double));
    require(slab.values || slab.count == 0, "out of memory");
    return slab;
}

static inline void read_slab(hid_t dataset, slab_t slab)
{
    herr_t status = H5Dread(dataset, H5T_NATIVE_DOUBLE, slab.memory_space, slab.file_space, H5P_DEFAULT, slab.values);
    require(status >= 0, "cannot read the dataset");
}

static inline double sum_and_free(slab_t slab)
{
    double sum = 0;
    for (hsize_t i = 0; i < slab.count; i++)
        sum += slab.values[i];
    free(slab.values);
    H5Sclose(slab.memory_space);
    H5Sclose(slab.file_space);
    return sum;
}
