/* Writes and reads a file through each libhdf5 that is named, all in one process, and then once more after H5close.
   The first is global if GLOBAL is set. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <hdf5.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ELEMENTS (1 << 20)
#define CALL(name) ((__typeof__(&name))dlsym(library, #name))
#define ID(name) (*(hid_t *)dlsym(library, #name))
#define CHECK(condition) ((condition) ? (void)0 : (fprintf(stderr, "line %d\n", __LINE__), exit(1)))

static int written[ELEMENTS], seen[ELEMENTS];

/* Prints the value of the connector that the file had. */
static void round_trip(void *library)
{
    /* H5F_ACC_TRUNC and H5F_ACC_RDONLY would call a linked library. */
    enum { TRUNCATE = 2, READ_ONLY = 0 };
    CHECK(CALL(H5open)() >= 0);
    hid_t type = ID(H5T_NATIVE_INT_g), space = CALL(H5Screate_simple)(1, (hsize_t[]){ELEMENTS}, NULL);
    hid_t file = CALL(H5Fcreate)("data.h5", TRUNCATE, 0, 0), data = CALL(H5Dcreate2)(file, "d", type, space, 0, 0, 0);
    CHECK(CALL(H5Dwrite)(data, type, 0, 0, 0, written) >= 0 && CALL(H5Dclose)(data) >= 0 && CALL(H5Fclose)(file) >= 0);

    memset(seen, 0, sizeof seen);
    file = CALL(H5Fopen)("data.h5", READ_ONLY, 0), data = CALL(H5Dopen2)(file, "d", 0);
    CHECK(CALL(H5Dread)(data, type, 0, 0, 0, seen) >= 0 && !memcmp(seen, written, sizeof seen));
    /* This searches the plugin path, and so meets the plugin again. */
    CHECK(CALL(H5Zfilter_avail)(518) == 0);

    H5VL_class_value_t value = -1;
    CHECK(CALL(H5VLget_value)(CALL(H5VLget_connector_id)(file), &value) >= 0);
    printf("%d ", value);
    CHECK(CALL(H5close)() >= 0);
}

int main(int argc, char **argv)
{
    void *libraries[argc];
    for (int at = 0; at < ELEMENTS; at++)
        written[at] = at;
    for (int at = 1; at < argc; at++) {
        int scope = at == 1 && getenv("GLOBAL") ? RTLD_GLOBAL : RTLD_DEEPBIND;
        CHECK(libraries[at] = dlopen(argv[at], RTLD_LAZY | scope));
    }
    for (int round = 0; round < 2; round++)
        for (int at = 1; at < argc; at++)
            round_trip(libraries[at]);
    return 0;
}
