/* An ordinary HDF5 program. The environment chooses the connector:
 *
 *     h5bypass run -- ./by_environment FILE DATASET
 */
#include "common.h"

int main(int argc, char **argv)
{
    require(argc == 3, "usage: by_environment FILE DATASET");
    hid_t file = H5Fopen(argv[1], H5F_ACC_RDONLY, H5P_DEFAULT);
    require(file >= 0, "cannot open the file");
    hid_t dataset = H5Dopen2(file, argv[2], H5P_DEFAULT);
    require(dataset >= 0, "cannot open the dataset");

    slab_t whole = slab_of(dataset, 0, 1);
    read_slab(dataset, whole);
    printf("%.17g\n", sum_and_free(whole));

    H5Dclose(dataset);
    return H5Fclose(file) < 0;
}
