/* Calls that the connector only relays, each in a tight loop.
 *
 *   calls FILE
 *
 * For each kind it prints a line: what it is, a tab, and the nanoseconds of one call in the best pass.
 */
#include <hdf5.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { LENGTH = 4096, ROW = 16, PASSES = 3, CALLS = 2000 };

static hid_t file, plain, chunked, attribute, file_space, row_space;
static double row[ROW];

static hid_t checked(hid_t result)
{
    if (result < 0)
        exit(EXIT_FAILURE);
    return result;
}

static hid_t select_row(int turn)
{
    hsize_t start = (hsize_t)turn * ROW % LENGTH, count = ROW;
    checked(H5Sselect_hyperslab(file_space, H5S_SELECT_SET, &start, NULL, &count, NULL));
    return file_space;
}

static herr_t read_row(hid_t dataset, int turn)
{
    return H5Dread(dataset, H5T_NATIVE_DOUBLE, row_space, select_row(turn), H5P_DEFAULT, row);
}

static herr_t write_row(hid_t dataset, int turn)
{
    return H5Dwrite(dataset, H5T_NATIVE_DOUBLE, row_space, select_row(turn), H5P_DEFAULT, row);
}

static herr_t read_plain(int turn) { return read_row(plain, turn); }
static herr_t read_chunked(int turn) { return read_row(chunked, turn); }
static herr_t write_plain(int turn) { return write_row(plain, turn); }
static herr_t write_chunked(int turn) { return write_row(chunked, turn); }
static herr_t read_attribute(int turn) { return H5Aread(attribute, H5T_NATIVE_DOUBLE, row); }
static herr_t get_space(int turn) { return H5Sclose(H5Dget_space(plain)); }
static herr_t find_link(int turn) { return H5Lexists(file, "group", H5P_DEFAULT) > 0 ? 0 : -1; }
static herr_t open_attribute(int turn) { return H5Aclose(H5Aopen(plain, "scale", H5P_DEFAULT)); }
static herr_t open_group(int turn) { return H5Gclose(H5Gopen2(file, "group", H5P_DEFAULT)); }
static herr_t open_dataset(int turn) { return H5Dclose(H5Dopen2(file, "closed", H5P_DEFAULT)); }

static const struct {
    const char *what;
    herr_t (*call)(int turn);
} KINDS[] = {
    {"read 128 bytes, contiguous", read_plain},
    {"read 128 bytes of a gzip chunk", read_chunked},
    {"write 128 bytes, contiguous", write_plain},
    {"write 128 bytes of a gzip chunk", write_chunked},
    {"read an attribute", read_attribute},
    {"`H5Dget_space`, and close it", get_space},
    {"`H5Lexists`", find_link},
    {"open and close an attribute", open_attribute},
    {"open and close a group", open_group},
    {"open and close a dataset", open_dataset},
};

static hid_t create_dataset(const char *name, hid_t dcpl)
{
    static const double zeros[LENGTH];
    hid_t dataset = checked(H5Dcreate2(file, name, H5T_NATIVE_DOUBLE, file_space, H5P_DEFAULT, dcpl, H5P_DEFAULT));
    checked(H5Dwrite(dataset, H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, zeros));
    return dataset;
}

static void create(const char *path)
{
    hid_t compressed = H5Pcreate(H5P_DATASET_CREATE);
    checked(H5Pset_chunk(compressed, 1, (hsize_t[]){LENGTH / 4}));
    checked(H5Pset_deflate(compressed, 1));
    file       = checked(H5Fcreate(path, H5F_ACC_TRUNC, H5P_DEFAULT, H5P_DEFAULT));
    file_space = H5Screate_simple(1, (hsize_t[]){LENGTH}, NULL);
    row_space  = H5Screate_simple(1, (hsize_t[]){ROW}, NULL);
    plain      = create_dataset("plain", H5P_DEFAULT);
    chunked    = create_dataset("chunked", compressed);
    attribute  = checked(H5Acreate2(file, "origin", H5T_NATIVE_DOUBLE, row_space, H5P_DEFAULT, H5P_DEFAULT));
    checked(H5Awrite(attribute, H5T_NATIVE_DOUBLE, row));
    checked(H5Aclose(H5Acreate2(plain, "scale", H5T_NATIVE_DOUBLE, row_space, H5P_DEFAULT, H5P_DEFAULT)));
    checked(H5Gclose(H5Gcreate2(file, "group", H5P_DEFAULT, H5P_DEFAULT, H5P_DEFAULT)));
    checked(H5Dclose(create_dataset("closed", H5P_DEFAULT)));
}

static double nanoseconds_for_one(herr_t (*call)(int))
{
    struct timespec start, end;
    clock_gettime(CLOCK_MONOTONIC, &start);
    for (int turn = 0; turn < CALLS; turn++)
        checked(call(turn));
    clock_gettime(CLOCK_MONOTONIC, &end);
    return (1e9 * (end.tv_sec - start.tv_sec) + (end.tv_nsec - start.tv_nsec)) / CALLS;
}

int main(int argc, char **argv)
{
    checked(argc == 2 ? 0 : -1);
    create(argv[1]);
    for (size_t kind = 0; kind < sizeof KINDS / sizeof *KINDS; kind++) {
        double best = nanoseconds_for_one(KINDS[kind].call);
        for (int pass = 1; pass < PASSES; pass++) {
            double time = nanoseconds_for_one(KINDS[kind].call);
            best        = time < best ? time : best;
        }
        printf("%s\t%.1f\n", KINDS[kind].what, best);
    }
    return remove(argv[1]) != 0;
}
