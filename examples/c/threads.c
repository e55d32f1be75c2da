/* Chooses the connector for one file, and reads from several threads. Their reads overlap, since the connector
 * releases HDF5's global mutex while the bytes move. It needs a thread-safe HDF5, and no environment variable.
 */
#include <H5VLbypass.h>
#include <pthread.h>

#include "common.h"

#if !defined(H5_HAVE_THREADSAFE) && !defined(H5_HAVE_CONCURRENCY)
#define THREADS 1 /* Any other HDF5 takes calls from one thread at a time. */
#else
#define THREADS 4
#endif

typedef struct {
    pthread_t thread;
    hid_t     dataset;
    int       index;
    double    sum;
} job_t;

static void *work(void *argument)
{
    job_t *job  = (job_t *)argument;
    slab_t slab = slab_of(job->dataset, job->index, THREADS);
    read_slab(job->dataset, slab);
    job->sum = sum_and_free(slab);
    return NULL;
}

int main(int argc, char **argv)
{
    require(argc == 3, "usage: threads FILE DATASET");
    hid_t fapl = H5Pcreate(H5P_FILE_ACCESS);
    /* The program brings its own threads, so the connector needs none. NULL would give the defaults. */
    require(H5Pset_fapl_bypass(fapl, "no_tpool=true") >= 0, "cannot choose the connector");
    hid_t file = H5Fopen(argv[1], H5F_ACC_RDONLY, fapl);
    require(file >= 0, "cannot open the file");
    hid_t dataset = H5Dopen2(file, argv[2], H5P_DEFAULT);
    require(dataset >= 0, "cannot open the dataset");

    job_t  jobs[THREADS];
    double sum = 0;
    for (int i = 0; i < THREADS; i++) {
        jobs[i].dataset = dataset;
        jobs[i].index   = i;
        require(pthread_create(&jobs[i].thread, NULL, work, &jobs[i]) == 0, "cannot start a thread");
    }
    for (int i = 0; i < THREADS; i++) {
        pthread_join(jobs[i].thread, NULL);
        sum += jobs[i].sum;
    }
    printf("%.17g\n", sum);

    H5Dclose(dataset);
    H5Pclose(fapl);
    return H5Fclose(file) < 0;
}
