/* Calls that the connector only relays, each in a tight loop.
 *
 *   calls FOLDER TURNS
 *
 * The native connector, ours, one that only forwards and HDF5's pass-through one each have a file. They take turns of a
 * millisecond or so, since a machine's speed can change by more than they differ. Each turn gives a line: the kind of
 * call, and the nanoseconds for one call on each side, with tabs between them.
 */
#include <hdf5.h>

#include <H5VLpassthru.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { LENGTH = 4096, ROW = 16, CALLS = 500, SIDES = 4 };

typedef struct {
    char  path[4096];
    hid_t file, plain, chunked, attribute, string;
} side_t;

static hid_t  file_space, row_space, text;
static double row[ROW];

static hid_t checked(hid_t result)
{
    if (result < 0)
        exit(EXIT_FAILURE);
    return result;
}

static hid_t next_row(void)
{
    static hsize_t start;
    start = (start + ROW) % LENGTH;
    checked(H5Sselect_hyperslab(file_space, H5S_SELECT_SET, &start, NULL, (hsize_t[]){ROW}, NULL));
    return file_space;
}

static herr_t read_row(hid_t data) { return H5Dread(data, H5T_NATIVE_DOUBLE, row_space, next_row(), H5P_DEFAULT, row); }
static herr_t write_row(hid_t data) { return H5Dwrite(data, H5T_NATIVE_DOUBLE, row_space, next_row(), H5P_DEFAULT, row); }

static herr_t read_plain(const side_t *side) { return read_row(side->plain); }
static herr_t read_chunked(const side_t *side) { return read_row(side->chunked); }
static herr_t write_plain(const side_t *side) { return write_row(side->plain); }
static herr_t write_chunked(const side_t *side) { return write_row(side->chunked); }
static herr_t read_attribute(const side_t *side) { return H5Aread(side->attribute, H5T_NATIVE_DOUBLE, row); }
static herr_t get_space(const side_t *side) { return H5Sclose(H5Dget_space(side->plain)); }
static herr_t find_link(const side_t *side) { return H5Lexists(side->file, "group", H5P_DEFAULT) > 0 ? 0 : -1; }
static herr_t open_attribute(const side_t *side) { return H5Aclose(H5Aopen(side->plain, "scale", H5P_DEFAULT)); }
static herr_t open_group(const side_t *side) { return H5Gclose(H5Gopen2(side->file, "group", H5P_DEFAULT)); }
static herr_t open_dataset(const side_t *side) { return H5Dclose(H5Dopen2(side->file, "closed", H5P_DEFAULT)); }
static herr_t reopen_dataset(const side_t *side) { return H5Dclose(H5Dopen2(side->file, "plain", H5P_DEFAULT)); }

static herr_t read_strings(const side_t *side)
{
    char *strings[ROW];
    checked(H5Dread(side->string, text, row_space, next_row(), H5P_DEFAULT, strings));
    return H5Treclaim(text, row_space, H5P_DEFAULT, strings);
}

static const struct {
    const char *what;
    herr_t (*call)(const side_t *);
} KINDS[] = {
    {"read 128 bytes, contiguous", read_plain},
    {"read 128 bytes of a gzip chunk", read_chunked},
    {"write 128 bytes, contiguous", write_plain},
    {"write 128 bytes of a gzip chunk", write_chunked},
    {"read 16 strings", read_strings},
    {"read an attribute", read_attribute},
    {"`H5Dget_space`, and close it", get_space},
    {"`H5Lexists`", find_link},
    {"open and close an attribute", open_attribute},
    {"open and close a group", open_group},
    {"open and close a dataset", open_dataset},
    {"the same, while it is open anyway", reopen_dataset},
};

static hid_t create_dataset(hid_t file, const char *name, hid_t dcpl)
{
    static const double zeros[LENGTH];
    hid_t dataset = checked(H5Dcreate2(file, name, H5T_NATIVE_DOUBLE, file_space, H5P_DEFAULT, dcpl, H5P_DEFAULT));
    checked(H5Dwrite(dataset, H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, zeros));
    return dataset;
}

static side_t create_side(const char *folder, const char *name, hid_t connector, const void *info)
{
    side_t side;
    hid_t  fapl = H5Pcreate(H5P_FILE_ACCESS), compressed = H5Pcreate(H5P_DATASET_CREATE);
    checked(H5Pset_vol(fapl, connector, info));
    checked(H5Pset_chunk(compressed, 1, (hsize_t[]){LENGTH / 4}));
    checked(H5Pset_deflate(compressed, 1));
    snprintf(side.path, sizeof side.path, "%s/calls-%s.h5", folder, name);
    side.file      = checked(H5Fcreate(side.path, H5F_ACC_TRUNC, H5P_DEFAULT, fapl));
    side.plain     = create_dataset(side.file, "plain", H5P_DEFAULT);
    side.chunked   = create_dataset(side.file, "chunked", compressed);
    side.attribute = checked(H5Acreate2(side.file, "origin", H5T_NATIVE_DOUBLE, row_space, H5P_DEFAULT, H5P_DEFAULT));
    side.string    = checked(H5Dcreate2(side.file, "string", text, file_space, H5P_DEFAULT, H5P_DEFAULT, H5P_DEFAULT));
    static const char *names[LENGTH];
    for (int place = 0; place < LENGTH; place++)
        names[place] = "a short name";
    checked(H5Dwrite(side.string, text, H5S_ALL, H5S_ALL, H5P_DEFAULT, names));
    checked(H5Awrite(side.attribute, H5T_NATIVE_DOUBLE, row));
    checked(H5Aclose(H5Acreate2(side.plain, "scale", H5T_NATIVE_DOUBLE, row_space, H5P_DEFAULT, H5P_DEFAULT)));
    checked(H5Gclose(H5Gcreate2(side.file, "group", H5P_DEFAULT, H5P_DEFAULT, H5P_DEFAULT)));
    checked(H5Dclose(create_dataset(side.file, "closed", H5P_DEFAULT)));
    return side;
}

static void  *same_object(const void *object) { return (void *)object; }
static void  *same_wrapped(void *object, H5I_type_t kind, void *context) { return object; }
static void  *same_unwrapped(void *object) { return object; }
static herr_t any_context(const void *object, void **context) { return (*context = (void *)object) ? 0 : -1; }
static herr_t no_freeing(void *context) { return 0; }

/* The native connector's own callbacks, behind wrapping that does nothing. No connector that wraps can be faster. */
static hid_t register_forwarder(hid_t native)
{
    const H5VL_class_t *own;
    checked(H5VLintrospect_get_conn_cls(&own, native, H5VL_GET_CONN_LVL_CURR, &own));
    H5VL_class_t class = *own;
    class.value        = 300;
    class.name         = "forward";
    class.initialize   = NULL;
    class.terminate    = NULL;
    class.wrap_cls     = (H5VL_wrap_class_t){same_object, any_context, same_wrapped, same_unwrapped, no_freeing};
    return checked(H5VLregister_connector(&class, H5P_DEFAULT));
}

static double nanoseconds_for_one(herr_t (*call)(const side_t *), const side_t *side)
{
    struct timespec start, end;
    clock_gettime(CLOCK_MONOTONIC, &start);
    for (int count = 0; count < CALLS; count++)
        checked(call(side));
    clock_gettime(CLOCK_MONOTONIC, &end);
    return (1e9 * (end.tv_sec - start.tv_sec) + (end.tv_nsec - start.tv_nsec)) / CALLS;
}

int main(int argc, char **argv)
{
    checked(argc == 3 ? 0 : -1);
    file_space = H5Screate_simple(1, (hsize_t[]){LENGTH}, NULL);
    row_space  = H5Screate_simple(1, (hsize_t[]){ROW}, NULL);
    text       = H5Tcopy(H5T_C_S1);
    checked(H5Tset_size(text, H5T_VARIABLE));
    /* On 2.x the pass-through connector refuses H5VL_NATIVE, to which the program holds no reference. */
    H5VL_pass_through_info_t over_native = {H5VLget_connector_id_by_name("native"), NULL};
    const side_t sides[SIDES] = {
        create_side(argv[1], "native", H5VL_NATIVE, NULL),
        create_side(argv[1], "bypass", H5VLregister_connector_by_name("bypass", H5P_DEFAULT), NULL),
        create_side(argv[1], "forward", register_forwarder(over_native.under_vol_id), NULL),
        create_side(argv[1], "pass-through", H5VL_PASSTHRU, &over_native),
    };
    for (size_t kind = 0; kind < sizeof KINDS / sizeof *KINDS; kind++)
        for (int turn = 0; turn < atoi(argv[2]); turn++) {
            printf("%s", KINDS[kind].what);
            for (int side = 0; side < SIDES; side++)
                printf("\t%.1f", nanoseconds_for_one(KINDS[kind].call, &sides[side]));
            printf("\n");
        }
    for (int side = 0; side < SIDES; side++)
        checked(remove(sides[side].path));
    return 0;
}
