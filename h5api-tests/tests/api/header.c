/* Reads 100 integers once by each way of choosing the connector, then prints the statistics. */
#include <assert.h>
#include <stdio.h>
#include <string.h>

#include <H5VLbypass.h>

static hid_t open_and_read(const char *path, hid_t fapl, int *values)
{
    char  name[16];
    hid_t file    = H5Fopen(path, H5F_ACC_RDONLY, fapl);
    hid_t dataset = H5Dopen2(file, "data", H5P_DEFAULT);

    assert(H5VLget_connector_name(file, name, sizeof name) > 0 && strcmp(name, H5VL_BYPASS_NAME) == 0);
    assert(H5Dread(dataset, H5T_NATIVE_INT, H5S_ALL, H5S_ALL, H5P_DEFAULT, values) >= 0);
    assert(H5Dclose(dataset) >= 0);
    return file;
}

int main(int count, char **arguments)
{
    int                           direct[100], relayed[100];
    char                          text[4096], version[32];
    H5VL_bypass_statistics_args_t statistics = {.buffer = text, .capacity = sizeof text};
    H5VL_optional_args_t          operation  = {.args = &statistics};
    hid_t                         fapl       = H5Pcreate(H5P_FILE_ACCESS), file;
    H5VL_bypass_info_t            info       = {.under_vol_id = H5VL_NATIVE, .under_vol_info = NULL};

    assert(count == 2);
    assert(H5Pset_fapl_bypass(fapl, "route=direct") >= 0);
    assert(H5Fclose(open_and_read(arguments[1], fapl, direct)) >= 0);

    /* By default so small a read is relayed. */
    assert(H5Pset_vol(fapl, H5VL_BYPASS, &info) >= 0);
    assert(H5VLis_connector_registered_by_value(H5VL_BYPASS_VALUE) > 0);
    file = open_and_read(arguments[1], fapl, relayed);
    assert(memcmp(direct, relayed, sizeof direct) == 0);

    assert(H5VLfind_opt_operation(H5VL_SUBCLS_FILE, H5VL_BYPASS_STATISTICS_OP, &operation.op_type) >= 0);
    assert(H5VLfile_optional_op(file, &operation, H5P_DEFAULT, H5ES_NONE) >= 0);
    assert(statistics.length == strlen(text));
    snprintf(version, sizeof version, "%d.%d.%d", H5VL_BYPASS_VERSION_MAJOR, H5VL_BYPASS_VERSION_MINOR,
             H5VL_BYPASS_VERSION_PATCH);
    assert(strcmp(version, H5VL_BYPASS_VERSION_STRING) == 0);
    puts(text);
    return H5Fclose(file) < 0 || H5Pclose(fapl) < 0;
}
