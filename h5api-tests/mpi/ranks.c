/* Two MPI ranks on a parallel HDF5. `env/slow.sh mpi` runs this in an empty folder, natively and through the connector.
 *
 * Each rank logs what does not depend on the connector, for the two runs to be compared. */

#undef NDEBUG
#include <assert.h>
#include <hdf5.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "H5VLbypass.h"

#define OK(call) assert((call) >= 0)

enum { RANKS = 2, ROWS = 512, COLUMNS = 1024, SHARE = ROWS * COLUMNS };
enum layout { CONTIGUOUS, CHUNKED, COMPRESSED, LAYOUTS };

static int rank, written[SHARE], seen[SHARE];
static int has_connector;

static void make_share(int owner)
{
    for (int i = 0; i < SHARE; i++)
        written[i] = owner * SHARE + i;
}

static hid_t create_dataset(hid_t file, enum layout layout)
{
    hid_t space = H5Screate_simple(2, (hsize_t[]){RANKS * ROWS, COLUMNS}, NULL), dcpl = H5Pcreate(H5P_DATASET_CREATE);
    /* One row of chunks belongs to both ranks. */
    if (layout != CONTIGUOUS)
        OK(H5Pset_chunk(dcpl, 2, (hsize_t[]){100, 256}));
    if (layout == COMPRESSED)
        OK(H5Pset_deflate(dcpl, 1));
    hid_t dataset = H5Dcreate2(file, "data", H5T_NATIVE_INT, space, H5P_DEFAULT, dcpl, H5P_DEFAULT);
    OK(dataset);
    OK(H5Pclose(dcpl));
    OK(H5Sclose(space));
    return dataset;
}

static hid_t select_share(hid_t dataset, int owner)
{
    hid_t space = H5Dget_space(dataset);
    hsize_t start[] = {(hsize_t)owner * ROWS, 0}, count[] = {ROWS, COLUMNS};
    OK(H5Sselect_hyperslab(space, H5S_SELECT_SET, start, NULL, count, NULL));
    return space;
}

static herr_t write_share(hid_t dataset, hid_t dxpl)
{
    hid_t space = select_share(dataset, rank);
    make_share(rank);
    herr_t status = H5Dwrite(dataset, H5T_NATIVE_INT, H5S_BLOCK, space, dxpl, written);
    OK(H5Sclose(space));
    return status;
}

static void read_share(hid_t dataset, hid_t dxpl, int owner)
{
    hid_t space = select_share(dataset, owner);
    memset(seen, 0xff, sizeof seen);
    OK(H5Dread(dataset, H5T_NATIVE_INT, H5S_BLOCK, space, dxpl, seen));
    make_share(owner);
    assert(memcmp(seen, written, sizeof seen) == 0);
    OK(H5Sclose(space));
}

static void check_share(const char *name, hid_t fapl, hid_t dxpl, int owner)
{
    hid_t file = H5Fopen(name, H5F_ACC_RDONLY, fapl), dataset = H5Dopen2(file, "data", H5P_DEFAULT);
    read_share(dataset, dxpl, owner);
    OK(H5Dclose(dataset));
    OK(H5Fclose(file));
}

/* The ranks read in turns although metadata reads are collective, so a call that waited for the other would hang. With
 * `is_replaced`, the file's name leads to another file by then. */
static void read_in_turns(int is_replaced)
{
    hid_t fapl = H5Pcreate(H5P_FILE_ACCESS);
    OK(H5Pset_fapl_mpio(fapl, MPI_COMM_WORLD, MPI_INFO_NULL));
    OK(H5Pset_all_coll_metadata_ops(fapl, 1));
    hid_t file = H5Fopen("shared.h5", H5F_ACC_RDONLY, fapl), dataset = H5Dopen2(file, "data", H5P_DEFAULT);
    MPI_Barrier(MPI_COMM_WORLD);
    if (is_replaced && rank == 0)
        assert(rename("shared.h5", "moved.h5") == 0 && fclose(fopen("shared.h5", "w")) == 0);
    for (int turn = 0; turn < RANKS; turn++) {
        MPI_Barrier(MPI_COMM_WORLD);
        for (int owner = 0; turn == rank && owner < RANKS; owner++)
            read_share(dataset, H5P_DEFAULT, owner);
    }
    OK(H5Dclose(dataset));
    OK(H5Fclose(file));
    OK(H5Pclose(fapl));
}

/* Each rank writes its rows of one file, and reads those of the other. */
static void share_a_file(enum layout layout, H5FD_mpio_xfer_t mode)
{
    hid_t fapl = H5Pcreate(H5P_FILE_ACCESS), dxpl = H5Pcreate(H5P_DATASET_XFER);
    int is_collective = mode == H5FD_MPIO_COLLECTIVE;
    OK(H5Pset_fapl_mpio(fapl, MPI_COMM_WORLD, MPI_INFO_NULL));
    OK(H5Pset_all_coll_metadata_ops(fapl, is_collective));
    OK(H5Pset_coll_metadata_write(fapl, is_collective));
    OK(H5Pset_dxpl_mpio(dxpl, mode));

    hid_t file = H5Fcreate("shared.h5", H5F_ACC_TRUNC, H5P_DEFAULT, fapl), dataset = create_dataset(file, layout);
    hbool_t is_atomic = 0;
    OK(H5Fset_mpi_atomicity(file, 1));
    OK(H5Fget_mpi_atomicity(file, &is_atomic));
    assert(is_atomic);
    herr_t status;
    H5E_BEGIN_TRY
    status = write_share(dataset, dxpl);
    H5E_END_TRY
    /* HDF5 writes filtered chunks only collectively. */
    assert((status < 0) == (layout == COMPRESSED && !is_collective));

    H5D_mpio_actual_io_mode_t actual;
    uint32_t local_cause, global_cause;
    OK(H5Pget_mpio_actual_io_mode(dxpl, &actual));
    OK(H5Pget_mpio_no_collective_cause(dxpl, &local_cause, &global_cause));
    assert((actual != H5D_MPIO_NO_COLLECTIVE) == is_collective);
    printf("rank %d, layout %d, collective %d: status %d, mode %d, causes %u %u\n", rank, layout, is_collective, status,
           actual, local_cause, global_cause);
    if (status < 0) {
        OK(H5Pset_dxpl_mpio(dxpl, H5FD_MPIO_COLLECTIVE));
        OK(write_share(dataset, dxpl));
        OK(H5Pset_dxpl_mpio(dxpl, mode));
    }
    OK(H5Fflush(file, H5F_SCOPE_GLOBAL));
    OK(H5Dclose(dataset));
    OK(H5Fclose(file));

    check_share("shared.h5", fapl, dxpl, RANKS - 1 - rank);
    OK(H5Pclose(dxpl));
    OK(H5Pclose(fapl));
}

static void use_own_file(const char *name, enum layout layout)
{
    hid_t file = H5Fcreate(name, H5F_ACC_TRUNC, H5P_DEFAULT, H5P_DEFAULT), dataset = create_dataset(file, layout);
    OK(write_share(dataset, H5P_DEFAULT));
    OK(H5Dclose(dataset));
    OK(H5Fclose(file));
    check_share(name, H5P_DEFAULT, H5P_DEFAULT, rank);
}

/* Where the connector is in use, its statistics have to hold `text`. */
static void expect_statistics(const char *name, const char *text)
{
    if (!has_connector)
        return;
    char json[4096];
    H5VL_bypass_statistics_args_t args = {.buffer = json, .capacity = sizeof json};
    H5VL_optional_args_t operation = {.args = &args};
    hid_t file = H5Fcreate(name, H5F_ACC_TRUNC, H5P_DEFAULT, H5P_DEFAULT);
    OK(H5VLfind_opt_operation(H5VL_SUBCLS_FILE, "bypass.statistics", &operation.op_type));
    OK(H5VLfile_optional_op(file, &operation, H5P_DEFAULT, H5ES_NONE));
    OK(H5Fclose(file));
    if (!strstr(json, text)) {
        fprintf(stderr, "rank %d: no %s in %s\n", rank, text, json);
        abort();
    }
}

int main(int argc, char **argv)
{
    int ranks;
    char own[32], log_name[32];
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    assert(ranks == RANKS);
    snprintf(log_name, sizeof log_name, "rank-%d.log", rank);
    assert(freopen(log_name, "w", stdout));
    has_connector = getenv("HDF5_VOL_CONNECTOR") != NULL;
    snprintf(own, sizeof own, "rank-%d.h5", rank);

    for (enum layout layout = 0; layout < LAYOUTS; layout++) {
        share_a_file(layout, H5FD_MPIO_INDEPENDENT);
        share_a_file(layout, H5FD_MPIO_COLLECTIVE);
        read_in_turns(0);
        read_in_turns(1);
    }
    /* For each layout, the independent read of the other share and the two reads in turn. */
    expect_statistics(own, "\"direct_reads\":9,");
    expect_statistics(own, "\"direct_writes\":0,");

    /* The ranks take turns, so a call that waited for the other rank would hang. */
    for (int turn = 0; turn < RANKS; turn++) {
        for (enum layout layout = 0; turn == rank && layout < LAYOUTS; layout++)
            use_own_file(own, layout);
        MPI_Barrier(MPI_COMM_WORLD);
    }
    expect_statistics(own, "\"direct_reads\":12,");
    expect_statistics(own, "\"direct_writes\":3,");
    /* Six writes and the one that was repeated, three collective reads, and six of a replaced file. */
    expect_statistics(own, "\"native_reasons\":{\"driver\":16}");
    return MPI_Finalize();
}
