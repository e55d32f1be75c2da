/* Preloaded into a test's process, where it spoils the I/O on one descriptor. shim.rs has the controls. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/vfs.h>
#include <unistd.h>

#define POPULATE_READ 22 /* MADV_POPULATE_READ, which older headers lack */

enum fault { NONE, STUTTER, FAIL, FAIL_BESIDE_OTHERS, HOLD, CUT_WHEN_FILLED, CUT_WHEN_MAPPED, ON_NFS, REFUSE_WRITES };

struct {
    atomic_int fault, descriptor, argument, injected, under_way, status_calls;
} shim_controls;

static int is_connector(void *code)
{
    Dl_info info;
    return dladdr(code, &info) && strstr(info.dli_fname, "libh5bypass_vol");
}

/* The connector uses neither rings nor mappings where these calls are not the C library's. */
#ifndef SPARE_TRANSFERS
static long spoil(void *caller, long call, int descriptor, void *buffer, size_t length, off_t offset)
{
    static _Thread_local unsigned turn;

    switch (shim_controls.fault) {
    case STUTTER:
        shim_controls.injected++;
        if (turn++ % 3 == 0)
            return errno = EINTR, -1;
        length = length > 20011 ? 20011 : (length + 1) / 2;
        break;
    case REFUSE_WRITES:
        if (call != SYS_pwrite64)
            break;
        /* fall through */
    case FAIL:
        shim_controls.injected++;
        return errno = shim_controls.argument, -1;
    case FAIL_BESIDE_OTHERS:
        /* HDF5 makes its calls before there are any others, and so does the test for the file's end. */
        if (!is_connector(caller) || length == 1)
            break;
        if (gettid() == shim_controls.argument) {
            while (shim_controls.under_way < 2 && shim_controls.fault == FAIL_BESIDE_OTHERS)
                usleep(100);
            shim_controls.injected++;
            return errno = EIO, -1;
        }
        while (shim_controls.injected == 0 && shim_controls.fault == FAIL_BESIDE_OTHERS)
            usleep(100);
        usleep(30000);
        break;
    case HOLD:
        while (shim_controls.fault == HOLD)
            usleep(100);
        break;
    }
    return syscall(call, descriptor, buffer, length, offset);
}

static long transfer(void *caller, long call, int descriptor, void *buffer, size_t length, off_t offset)
{
    if (shim_controls.fault == NONE || descriptor != shim_controls.descriptor)
        return syscall(call, descriptor, buffer, length, offset);
    shim_controls.under_way++;
    long result = spoil(caller, call, descriptor, buffer, length, offset);
    shim_controls.under_way--;
    return result;
}

ssize_t pread(int descriptor, void *buffer, size_t length, off_t offset)
{
    return transfer(__builtin_return_address(0), SYS_pread64, descriptor, buffer, length, offset);
}

ssize_t pwrite(int descriptor, const void *buffer, size_t length, off_t offset)
{
    return transfer(__builtin_return_address(0), SYS_pwrite64, descriptor, (void *)buffer, length, offset);
}

ssize_t pread64(int, void *, size_t, off64_t) __attribute__((alias("pread")));
ssize_t pwrite64(int, const void *, size_t, off64_t) __attribute__((alias("pwrite")));
#endif

int fstatfs(int descriptor, struct statfs *status)
{
    int result = (int)syscall(SYS_fstatfs, descriptor, status);
    if (shim_controls.fault == ON_NFS) {
        shim_controls.injected++;
        status->f_type = 0x6969;
    }
    return result;
}

int fstat(int descriptor, struct stat *status)
{
    if (shim_controls.fault == ON_NFS)
        shim_controls.status_calls += is_connector(__builtin_return_address(0));
    return (int)syscall(SYS_fstat, descriptor, status);
}

static void cut_if(enum fault fault, int advice)
{
    if (advice == POPULATE_READ && shim_controls.fault == (int)fault)
        shim_controls.injected += ftruncate(shim_controls.descriptor, shim_controls.argument) == 0;
}

int madvise(void *start, size_t length, int advice)
{
    cut_if(CUT_WHEN_MAPPED, advice);
    int result = (int)syscall(SYS_madvise, start, length, advice);
    cut_if(CUT_WHEN_FILLED, advice);
    return result;
}
