/* Runs each topic where its calls work, where they may not write, and where nothing that they name exists.
 * With an argument, the connector is chosen by property list, with those settings. */

#include "transcript.c"

#include "attributes.c"
#include "datasets.c"
#include "files.c"
#include "links.c"
#include "objects.c"

static void make_file(const char *name, bool is_furnished)
{
    hid_t file = H5Fcreate(name, H5F_ACC_TRUNC, DEFAULT, fapl);
    if (is_furnished) {
        hid_t growing = H5Screate_simple(1, (hsize_t[]){ELEMENTS}, (hsize_t[]){H5S_UNLIMITED});
        hid_t chunks = H5Pcreate(H5P_DATASET_CREATE), type = H5Tcopy(INT);
        H5Pset_chunk(chunks, 1, (hsize_t[]){16});
        hid_t plain   = H5Dcreate2(file, "plain", INT, row, DEFAULT, DEFAULT, DEFAULT);
        hid_t chunked = H5Dcreate2(file, "chunked", INT, growing, DEFAULT, chunks, DEFAULT);
        H5Dwrite(plain, INT, WHOLE, values);
        H5Dwrite(chunked, INT, WHOLE, values);
        /* Or the moment at which cached chunks are stored would decide where everything lies. */
        H5Dflush(chunked);
        H5Tcommit2(file, "type", type, DEFAULT, DEFAULT, DEFAULT);
        H5Lcreate_soft("/plain", file, "soft", DEFAULT, DEFAULT);
        drop(H5Gcreate2(file, "group", DEFAULT, DEFAULT, DEFAULT));
        drop(H5Acreate2(file, "first", INT, row, DEFAULT, DEFAULT));
        drop(H5Acreate2(plain, "unit", INT, row, DEFAULT, DEFAULT));
        drop(plain), drop(chunked), drop(type), drop(chunks), drop(growing);
    }
    drop(file);
}

static void print_digest(const char *name)
{
    FILE    *file   = fopen(name, "rb");
    uint64_t digest = 0;
    for (int byte; (byte = getc(file)) != EOF;)
        digest = digest * 1000003 + (uint64_t)byte;
    printf("the file has %ld bytes, with digest %llx\n", ftell(file), (unsigned long long)digest);
    fclose(file);
}

static void run(const char *topic, void (*calls)(hid_t))
{
    const char *settings[] = {"writable", "read-only", "empty"};
    for (int setting = 0; setting < 3; setting++) {
        char name[64];
        snprintf(name, sizeof name, "%s-%s.h5", topic, settings[setting]);
        printf("== %s\n", name);
        make_file(name, setting != 2);
        hid_t file = OPEN(H5Fopen(name, setting == 1 ? H5F_ACC_RDONLY : H5F_ACC_RDWR, fapl));
        calls(file);
        CALL(H5Fget_obj_count(file, H5F_OBJ_ALL));
        CALL(H5Fclose(file));
        print_digest(name);
    }
}

#define RUN(topic) run(#topic, topic)

int main(int argc, char **argv)
{
    setvbuf(stdout, NULL, _IOLBF, 0);
    H5Eset_auto2(H5E_DEFAULT, NULL, NULL);
    fapl = H5Pcreate(H5P_FILE_ACCESS), events = H5EScreate(), row = H5Screate_simple(1, (hsize_t[]){ELEMENTS}, NULL);
    H5Pset_libver_bounds(fapl, H5F_LIBVER_V110, H5F_LIBVER_LATEST);
    if (argc > 1 && H5Pset_fapl_bypass(fapl, argv[1]) < 0)
        return 1;
    for (int at = 0; at < ELEMENTS; at++)
        values[at] = 1000 * at + 1;
    make_file("other.h5", true);

    RUN(attributes);
    RUN(datasets);
    RUN(blobs);
    RUN(datatypes);
    RUN(groups);
    RUN(links);
    RUN(objects);
    RUN(tokens);
    RUN(old_references);
    RUN(references);
    RUN(file_queries);
    RUN(mounts);
    RUN(special_features);
    RUN(swmr);
    files_by_name();
    return 0;
}
