/* The least that a parallel reader can do: pread, inflate and copy, given where the chunks are.
 * It reads a whole dataset of 4-byte elements whose chunks tile it exactly. */
#include <libdeflate.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef struct {
    int64_t address, size, first_element;
} chunk_t;

typedef struct {
    int64_t descriptor, threads, count, is_deflated;
    int64_t shape[3], chunk[3];
    const chunk_t *chunks;
    uint32_t *out;
    _Atomic int64_t next, failures;
} job_t;

static void unshuffle(uint32_t *restrict to, const uint8_t *restrict from, int64_t plane, int64_t count)
{
    for (int64_t i = 0; i < count; i++)
        to[i] = from[i] | from[i + plane] << 8 | from[i + 2 * plane] << 16 | (uint32_t)from[i + 3 * plane] << 24;
}

static void *work(void *argument)
{
    job_t *job = argument;
    int64_t width = job->chunk[2], elements = job->chunk[0] * job->chunk[1] * width;
    uint8_t *stored = malloc(8 * elements), *plain = job->is_deflated ? malloc(4 * elements) : stored;
    struct libdeflate_decompressor *inflater = libdeflate_alloc_decompressor();
    int is_one_run = !job->is_deflated && job->chunk[0] == 1 && width == job->shape[2];

    for (int64_t index; (index = job->next++) < job->count;) {
        const chunk_t *chunk = &job->chunks[index];
        uint32_t *corner = job->out + chunk->first_element;
        job->failures += pread(job->descriptor, is_one_run ? (void *)corner : stored, chunk->size, chunk->address) != chunk->size;
        if (is_one_run)
            continue;
        if (job->is_deflated)
            job->failures += libdeflate_zlib_decompress(inflater, stored, chunk->size, plain, 4 * elements, NULL) != 0;
        for (int64_t row = 0; row < job->chunk[0] * job->chunk[1]; row++) {
            uint32_t *to = corner + (row / job->chunk[1] * job->shape[1] + row % job->chunk[1]) * job->shape[2];
            if (job->is_deflated)
                unshuffle(to, plain + row * width, elements, width);
            else
                memcpy(to, plain + 4 * row * width, 4 * width);
        }
    }
    libdeflate_free_decompressor(inflater);
    if (plain != stored)
        free(plain);
    free(stored);
    return NULL;
}

/* Returns how many reads or inflations failed. */
int64_t read_all(job_t *job)
{
    pthread_t threads[job->threads];
    for (int64_t i = 1; i < job->threads; i++)
        pthread_create(&threads[i], NULL, work, job);
    work(job);
    for (int64_t i = 1; i < job->threads; i++)
        pthread_join(threads[i], NULL);
    return job->failures;
}
