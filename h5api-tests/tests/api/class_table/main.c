/* Calls the connector's class table as a host would that honours the thread-safe flag: from any thread, and without
 * the global mutex. The argument names the scenario. */

#include <H5PLextern.h>
#include <H5VLbypass.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(condition) ((condition) ? (void)0 : give_up(#condition, __LINE__))

enum { THREADS = 8, ROUNDS = 30, ELEMENTS = 20000, SPY_VALUE = 600 };

typedef struct {
    hid_t id;
    void *object;
    int   written[ELEMENTS], read[ELEMENTS];
} dataset_t;

static const H5VL_class_t *bypass;
static dataset_t           datasets[THREADS];
static hid_t               type, dxpl, all = H5S_ALL;
static void               *last_created;
static int                 foreign_operation;

static void give_up(const char *condition, int line)
{
    fprintf(stderr, "line %d: %s\n", line, condition);
    H5Eprint2(H5E_DEFAULT, stderr);
    _Exit(1);
}

static void *spy_create(void *parent, const H5VL_loc_params_t *where, const char *name, hid_t lcpl, hid_t datatype,
                        hid_t space, hid_t dcpl, hid_t dapl, hid_t transfer, void **request)
{
    return last_created =
               bypass->dataset_cls.create(parent, where, name, lcpl, datatype, space, dcpl, dapl, transfer, request);
}

static herr_t spy_optional(void *file, H5VL_optional_args_t *args, hid_t transfer, void **request)
{
    if (args->op_type != foreign_operation)
        return bypass->file_cls.optional(file, args, transfer, request);
    ++*(int *)args->args;
    return 0;
}

/* The connector under another name. It shows the objects that HDF5 keeps to itself, and has an operation of its own. */
static hid_t register_spy(void)
{
    CHECK(H5VL_BYPASS >= 0);
    bypass           = H5PLget_plugin_info();
    H5VL_class_t spy = *bypass;
    spy.name = "spy", spy.value = SPY_VALUE, spy.initialize = NULL, spy.terminate = NULL;
    spy.dataset_cls.create = spy_create;
    spy.file_cls.optional  = spy_optional;
    CHECK(H5VLregister_opt_operation(H5VL_SUBCLS_FILE, "spy.count", &foreign_operation) >= 0);
    return H5VLregister_connector(&spy, H5P_DEFAULT);
}

/* Contiguous, chunked and compressed in turn. */
static void create_datasets(hid_t file)
{
    hid_t space = H5Screate_simple(1, (hsize_t[]){ELEMENTS}, NULL);
    for (int at = 0; at < THREADS; at++) {
        hid_t dcpl = H5Pcreate(H5P_DATASET_CREATE);
        if (at % 3 > 0)
            H5Pset_chunk(dcpl, 1, (hsize_t[]){2000});
        if (at % 3 > 1)
            H5Pset_deflate(dcpl, 1);
        datasets[at].id = H5Dcreate2(file, (char[]){(char)('a' + at), 0}, type, space, H5P_DEFAULT, dcpl, H5P_DEFAULT);
        datasets[at].object = last_created;
        CHECK(datasets[at].id >= 0 && H5Pclose(dcpl) >= 0);
    }
    H5Sclose(space);
}

/* The native connector needs one for each call. */
static void *open_context(void)
{
    void *context = NULL;
#if H5_VERSION_GE(2, 0, 0)
    CHECK(H5VLopen_lib_context(&context) >= 0);
#else
    CHECK(H5VLstart_lib_state() >= 0);
#endif
    return context;
}

static void close_context(void *context)
{
#if H5_VERSION_GE(2, 0, 0)
    CHECK(H5VLclose_lib_context(context) >= 0);
#else
    CHECK(!context && H5VLfinish_lib_state() >= 0);
#endif
}

static void write_round(dataset_t *dataset, int round)
{
    for (int at = 0; at < ELEMENTS; at++)
        dataset->written[at] = at * (round + 1) + (int)(dataset - datasets);
    const void *buffer = dataset->written;
    CHECK(bypass->dataset_cls.write(1, &dataset->object, &type, &all, &all, dxpl, &buffer, NULL) >= 0);
}

static herr_t read_back(dataset_t *dataset, void **request)
{
    void *buffer = memset(dataset->read, 0, sizeof dataset->read);
    return bypass->dataset_cls.read(1, &dataset->object, &type, &all, &all, dxpl, &buffer, request);
}

static bool reads_as_written(const dataset_t *dataset)
{
    return memcmp(dataset->read, dataset->written, sizeof dataset->read) == 0;
}

static void *work(void *argument)
{
    dataset_t *dataset = argument;
    for (int round = 0; round < ROUNDS; round++) {
        void                        *context = open_context();
        H5VL_dataset_get_args_t      get     = {.op_type = H5VL_DATASET_GET_SPACE};
        H5VL_dataset_specific_args_t flush   = {.op_type = H5VL_DATASET_FLUSH, .args.flush.dset_id = dataset->id};
        write_round(dataset, round);
        CHECK(read_back(dataset, NULL) >= 0 && reads_as_written(dataset));
        CHECK(bypass->dataset_cls.get(dataset->object, &get, dxpl, NULL) >= 0);
        CHECK(bypass->dataset_cls.specific(dataset->object, &flush, dxpl, NULL) >= 0);
        close_context(context);

        /* Ordinary calls, which come with the mutex, mix with the others. */
        CHECK(H5Sget_simple_extent_npoints(get.args.get_space.space_id) == ELEMENTS);
        CHECK(H5Sclose(get.args.get_space.space_id) >= 0);
        memset(dataset->read, 0, sizeof dataset->read);
        CHECK(H5Dread(dataset->id, type, all, all, dxpl, dataset->read) >= 0 && reads_as_written(dataset));
    }
    return NULL;
}

static void threads(void)
{
    pthread_t workers[THREADS];
    for (int at = 0; at < THREADS; at++)
        CHECK(pthread_create(workers + at, NULL, work, datasets + at) == 0);
    for (int at = 0; at < THREADS; at++)
        CHECK(pthread_join(workers[at], NULL) == 0);
}

static void stale(void)
{
    hid_t file = H5Iget_file_id(datasets->id), space = H5Dget_space(datasets->id);
    CHECK(H5Dclose(datasets->id) >= 0);
    /* A new object must not bring the old handle back to life. */
    datasets->id = H5Dcreate2(file, "new", type, space, H5P_DEFAULT, H5P_DEFAULT, H5P_DEFAULT);
    void *context = open_context();
    CHECK(read_back(datasets, NULL) < 0 && H5Eget_num(H5E_DEFAULT) > 0);
    CHECK(bypass->dataset_cls.close(datasets->object, dxpl, NULL) < 0);
    close_context(context);
    CHECK(H5Sclose(space) >= 0 && H5Fclose(file) >= 0);
}

static atomic_int notifications;

static herr_t on_end(void *dataset, H5VL_request_status_t status)
{
    CHECK(status == H5VL_REQUEST_STATUS_SUCCEED && reads_as_written(dataset));
    notifications++;
    return 0;
}

static void notify(void)
{
    void *context = open_context();
    for (int at = 0; at < THREADS; at++) {
        H5VL_request_status_t status;
        void                 *request = NULL;
        write_round(datasets + at, 0);
        CHECK(read_back(datasets + at, &request) >= 0 && request);
        CHECK(bypass->request_cls.notify(request, on_end, datasets + at) >= 0);
        while (notifications == 2 * at)
            sched_yield();
        CHECK(bypass->request_cls.wait(request, 0, &status) >= 0 && status == H5VL_REQUEST_STATUS_SUCCEED);
        /* Asking after the end is answered at once. */
        CHECK(bypass->request_cls.notify(request, on_end, datasets + at) >= 0 && notifications == 2 * at + 2);
        CHECK(bypass->request_cls.free(request) >= 0);
        CHECK(bypass->request_cls.wait(request, 0, &status) < 0);
    }
    close_context(context);
}

static void optional(void)
{
    hid_t fapl = H5Pcreate(H5P_FILE_ACCESS);
    int   count = 0;
    H5VL_optional_args_t args = {.op_type = foreign_operation, .args = &count};
    CHECK(H5Pset_vol(fapl, H5VL_BYPASS, &(H5VL_bypass_info_t){H5VLget_connector_id_by_value(SPY_VALUE), NULL}) >= 0);
    hid_t above_spy = H5Fcreate("above-spy.h5", H5F_ACC_TRUNC, H5P_DEFAULT, fapl);
    CHECK(H5VLfile_optional_op(above_spy, &args, H5P_DEFAULT, H5ES_NONE) >= 0 && count == 1);

    CHECK(H5Pset_fapl_bypass(fapl, NULL) >= 0);
    hid_t above_native = H5Fcreate("above-native.h5", H5F_ACC_TRUNC, H5P_DEFAULT, fapl);
    CHECK(H5VLfile_optional_op(above_native, &args, H5P_DEFAULT, H5ES_NONE) < 0 && count == 1);

    uint64_t flags = 0;
    CHECK(H5VLfind_opt_operation(H5VL_SUBCLS_FILE, H5VL_BYPASS_STATISTICS_OP, &args.op_type) >= 0);
    CHECK(H5VLquery_optional(above_native, H5VL_SUBCLS_FILE, args.op_type, &flags) >= 0);
    CHECK(flags & H5VL_OPT_QUERY_SUPPORTED);
    args.args = NULL;
    CHECK(H5VLfile_optional_op(above_native, &args, H5P_DEFAULT, H5ES_NONE) < 0);
    CHECK(H5Fclose(above_spy) >= 0 && H5Fclose(above_native) >= 0 && H5Pclose(fapl) >= 0);
}

int main(int argc, char **argv)
{
    const struct {
        const char *name;
        void (*run)(void);
    } scenarios[] = {{"threads", threads}, {"stale", stale}, {"notify", notify}, {"optional", optional}, {NULL, NULL}},
      *scenario   = scenarios;
    while (argc == 2 && scenario->name && strcmp(scenario->name, argv[1]) != 0)
        scenario++;
    CHECK(argc == 2 && scenario->name);

    H5Eset_auto2(H5E_DEFAULT, NULL, NULL);
    type = H5T_NATIVE_INT, dxpl = H5P_DATASET_XFER_DEFAULT;
    hid_t fapl = H5Pcreate(H5P_FILE_ACCESS);
    CHECK(H5Pset_vol(fapl, register_spy(), NULL) >= 0);
    hid_t file = H5Fcreate("table.h5", H5F_ACC_TRUNC, H5P_DEFAULT, fapl);
    create_datasets(file);
    scenario->run();
    for (int at = 0; at < THREADS; at++)
        CHECK(H5Dclose(datasets[at].id) >= 0);
    CHECK(H5Fclose(file) >= 0);
    return 0;
}
