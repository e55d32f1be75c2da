/* The bypass VOL connector: reads and writes ordinary HDF5 files on every core.
 *
 * A program needs this header only to choose the connector for single files. Setting
 * HDF5_PLUGIN_PATH and HDF5_VOL_CONNECTOR=bypass chooses it for all, with no change to the program.
 *
 * SPDX-License-Identifier: BSD-3-Clause
 */
#ifndef H5VLbypass_H
#define H5VLbypass_H

#include <hdf5.h>

/* The connector's ID, for H5Pset_vol. */
#define H5VL_BYPASS (H5VL_bypass_register())

#define H5VL_BYPASS_NAME  "bypass"
#define H5VL_BYPASS_VALUE 518

/* The release that this header belongs to. The statistics give that of the loaded library, as "bypass_version". */
#define H5VL_BYPASS_VERSION_MAJOR  0
#define H5VL_BYPASS_VERSION_MINOR  1
#define H5VL_BYPASS_VERSION_PATCH  0
#define H5VL_BYPASS_VERSION_STRING "0.1.0"

/* The info for H5Pset_vol. NULL in its place means the native connector. */
typedef struct H5VL_bypass_info_t {
    hid_t under_vol_id;   /* The connector beneath this one. Only the native one allows direct I/O. */
    void *under_vol_info; /* Its info, or NULL. */
} H5VL_bypass_info_t;

/* An optional file operation that gives the statistics of this HDF5 library as one JSON object.
 * Look it up with H5VLfind_opt_operation(H5VL_SUBCLS_FILE, ...), and run it on any file of this
 * connector with H5VLfile_optional_op. */
#define H5VL_BYPASS_STATISTICS_OP "bypass.statistics"

typedef struct H5VL_bypass_statistics_args_t {
    char  *buffer;   /* Receives as much of the text as fits, and a final zero. May be NULL. */
    size_t capacity; /* The size of the buffer. */
    size_t length;   /* Set to the length of the whole text. */
} H5VL_bypass_statistics_args_t;

#ifdef __cplusplus
extern "C" {
#endif

/* Registers the connector if need be, and returns its ID, or H5I_INVALID_HID.
 * Like H5VL_NATIVE, the ID need not be closed, and lasts until H5close. */
hid_t H5VL_bypass_register(void);

/* Makes a file access property list use the connector. `settings` is NULL or an info string such
 * as "nthreads=8;route=direct". Returns a negative value on failure, with the cause on the error stack. */
herr_t H5Pset_fapl_bypass(hid_t fapl_id, const char *settings);

#ifdef __cplusplus
}
#endif

#endif
