/* Prints a line for each HDF5 call: its text, its result, what it put out, and the classes on its error stack. */

#include <H5VLbypass.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/time.h>
#include <time.h>

#define DEFAULT  H5P_DEFAULT
#define BY_NAME  H5_INDEX_NAME, H5_ITER_INC
#define INT      H5T_NATIVE_INT
#define WHOLE    H5S_ALL, H5S_ALL, H5P_DEFAULT
#define ELEMENTS 64

#define CALL(call) (clear(), record(#call, (long long)(call), false))
#define OPEN(call) (clear(), record(#call, (call), true))
/* For an ID that is of no further use. */
#define PEEK(call) (clear(), drop(record(#call, (call), true)))

/* Where calls put their results. It is cleared before each call and printed after it. */
static union {
    unsigned char       bytes[1024];
    char                text[1024];
    int                 ints[ELEMENTS];
    unsigned            counts[5][4];
    unsigned long       number;
    hsize_t             sizes[8];
    size_t              lengths[4];
    hbool_t             flags[2];
    double              rate;
    H5A_info_t          attribute;
    H5D_chunk_index_t   index;
    H5D_space_status_t  status;
    H5F_info1_t         file1;
    H5F_info2_t         file2;
    H5F_retry_info_t    retries;
    H5F_sect_info_t     sections[4];
    H5G_info_t          group;
    H5G_stat_t          stat;
    H5O_info1_t         object1;
    H5O_info2_t         object2;
    H5O_native_info_t   native;
    H5O_token_t         token;
    H5O_type_t          type;
} out;

static hid_t fapl, events, row;
static int   values[ELEMENTS];

/* A clock that stands still, so that time stamps in files are the same in each run. */
int gettimeofday(struct timeval *restrict now, void *restrict zone)
{
    (void)zone;
    *now = (struct timeval){.tv_sec = 1000000000};
    return 0;
}

static void clear(void)
{
    memset(&out, 0, sizeof out);
}

static herr_t print_error(unsigned depth, const H5E_error2_t *error, void *unused)
{
    char major[128], minor[128];
    (void)depth, (void)unused;
    H5Eget_msg(error->maj_num, NULL, major, sizeof major);
    H5Eget_msg(error->min_num, NULL, minor, sizeof minor);
    printf(" [%s: %s]", major, minor);
    return 0;
}

/* The numbers of IDs differ from run to run, so this prints what an ID stands for. */
static void print_id(hid_t id)
{
    char       name[128] = "";
    H5I_type_t type      = H5Iget_type(id);
    printf("ID of type %d", type);
    if (type == H5I_DATASPACE)
        printf(", %lld of %lld", (long long)H5Sget_select_npoints(id), (long long)H5Sget_simple_extent_npoints(id));
    else if (type == H5I_GENPROP_LST) {
        unsigned char encoded[4096];
        size_t        length = sizeof encoded;
        if (H5Pencode2(id, encoded, &length, DEFAULT) >= 0)
            for (size_t at = 0; at < length; at++)
                printf("%02x", encoded[at]);
    }
    else if (type == H5I_DATATYPE && H5Tcommitted(id) <= 0)
        printf(", class %d, size %zu", H5Tget_class(id), H5Tget_size(id));
    else if (H5Iget_name(id, name, sizeof name) >= 0)
        printf(", named %s", name);
}

static long long record(const char *call, long long result, bool is_id)
{
    hid_t   errors  = H5Eget_current_stack();
    size_t  pending = 0, length = sizeof out.bytes;
    hbool_t failed  = false;
    if (H5ESwait(events, H5ES_WAIT_FOREVER, &pending, &failed) < 0 || pending > 0)
        puts("could not wait for the event set");

    printf("%s %s -> ", H5Eget_num(errors) > 0 ? "failed" : "passed", call);
    if (is_id && result >= 0)
        print_id(result);
    else
        printf("%lld ", result);
    while (length > 0 && out.bytes[length - 1] == 0)
        length--;
    for (size_t at = 0; at < length; at++)
        printf("%02x", out.bytes[at]);
    H5Ewalk2(errors, H5E_WALK_UPWARD, print_error, NULL);
    H5Eclose_stack(errors);
    puts(failed ? " and later failed" : "");
    return result;
}

static void drop(hid_t id)
{
    if (id >= 0 && H5Idec_ref(id) < 0)
        puts("could not close it");
}

/* What an iteration callback sees, including whether it can use the location that it is given. */
static herr_t visited(hid_t location, const char *name, long long detail, void *verdict)
{
    printf("  visited %s (%lld) at ", name, detail);
    print_id(location);
    printf(", where the link exists: %d\n", H5Lexists(location, name, DEFAULT));
    H5Eclear2(H5E_DEFAULT);
    return verdict ? *(herr_t *)verdict : 0;
}

/* Verdicts of a callback. */
static herr_t stop = 7, fail = -1;
