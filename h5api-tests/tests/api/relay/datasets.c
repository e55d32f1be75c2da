/* H5D, and the datatypes that live in files. */

static int on_chunk(const hsize_t *origin, unsigned mask, haddr_t address, hsize_t size, void *verdict)
{
    printf("  chunk %lld: mask %u, %lld at %lld\n", (long long)*origin, mask, (long long)size, (long long)address);
    return verdict ? *(herr_t *)verdict : 0;
}

static void transfers(hid_t dataset, hid_t other)
{
    hid_t       both[] = {dataset, other}, types[] = {INT, INT}, all[] = {H5S_ALL, H5S_ALL};
    void       *targets[] = {out.bytes, out.bytes + sizeof values};
    const void *sources[] = {values, values};
    hid_t       too_few   = H5Screate_simple(1, (hsize_t[]){3}, NULL);
    CALL(H5Dread(dataset, INT, WHOLE, out.ints));
    CALL(H5Dread(dataset, H5T_C_S1, WHOLE, out.ints));
    CALL(H5Dread(dataset, INT, WHOLE, NULL));
    CALL(H5Dread(dataset, INT, too_few, row, DEFAULT, out.ints));
    CALL(H5Dwrite(dataset, INT, too_few, row, DEFAULT, values));
    CALL(H5Dwrite(dataset, H5T_NATIVE_SHORT, WHOLE, values));
    CALL(H5Dread_async(dataset, INT, WHOLE, out.ints, events));
    CALL(H5Dwrite_async(dataset, H5T_NATIVE_UCHAR, WHOLE, values, events));
    CALL(H5Dread_multi(2, both, types, all, all, DEFAULT, targets));
    CALL(H5Dwrite_multi(2, both, types, all, all, DEFAULT, sources));
    CALL(H5Dread_multi_async(2, both, types, all, all, DEFAULT, targets, events));
    CALL(H5Dwrite_multi_async(2, both, types, all, all, DEFAULT, sources, events));
    drop(too_few);
}

/* Most of these are errors for a contiguous dataset. */
static void storage(hid_t dataset)
{
    const hsize_t origin[] = {16}, larger[] = {96}, smaller[] = {40}, largest[] = {128};
    PEEK(H5Dget_space(dataset));
    PEEK(H5Dget_space_async(dataset, events));
    PEEK(H5Dget_type(dataset));
    PEEK(H5Dget_create_plist(dataset));
    PEEK(H5Dget_access_plist(dataset));
    CALL(H5Dget_space_status(dataset, &out.status));
    CALL(H5Dget_storage_size(dataset));
    CALL(H5Dget_offset(dataset));
    CALL(H5Dget_chunk_index_type(dataset, &out.index));
    CALL(H5Dget_num_chunks(dataset, H5S_ALL, out.sizes));
    CALL(H5Dget_chunk_storage_size(dataset, origin, out.sizes));
    CALL(H5Dget_chunk_info(dataset, H5S_ALL, 1, out.sizes, out.counts[4], out.sizes + 1, out.sizes + 2));
    CALL(H5Dget_chunk_info_by_coord(dataset, origin, out.counts[4], out.sizes + 1, out.sizes + 2));
    CALL(H5Dchunk_iter(dataset, DEFAULT, on_chunk, NULL));
    CALL(H5Dchunk_iter(dataset, DEFAULT, on_chunk, &fail));
    CALL(H5Dwrite_chunk(dataset, DEFAULT, 0, origin, 16 * sizeof(int), values));
#if H5_VERSION_GE(2, 0, 0)
    CALL(H5Dread_chunk1(dataset, DEFAULT, origin, out.counts[4], out.bytes + 128));
    CALL(H5Dread_chunk2(dataset, DEFAULT, origin, out.counts[4], out.bytes + 128, &(size_t){256}));
    CALL(H5Dread_chunk2(dataset, DEFAULT, origin, out.counts[4], NULL, out.lengths));
#else
    CALL(H5Dread_chunk(dataset, DEFAULT, origin, out.counts[4], out.bytes + 128));
#endif
    CALL(H5Dset_extent(dataset, smaller));
    CALL(H5Dset_extent_async(dataset, larger, events));
    CALL(H5Dextend(dataset, largest));
    CALL(H5Dflush(dataset));
    CALL(H5Drefresh(dataset));
    CALL(H5Dformat_convert(dataset));
    CALL(H5Dread(dataset, INT, WHOLE, out.bytes));
}

static void datasets(hid_t file)
{
    hid_t plain = OPEN(H5Dopen2(file, "plain", DEFAULT)), chunked = OPEN(H5Dopen1(file, "chunked"));
    transfers(plain, chunked);
    transfers(chunked, plain);
    storage(plain);
    storage(chunked);
    CALL(H5Dclose(plain));
    CALL(H5Dclose_async(chunked, events));
    PEEK(H5Dopen_async(file, "plain", DEFAULT, events));
    PEEK(H5Dopen2(file, "group", DEFAULT));
    PEEK(H5Dcreate1(file, "d1", INT, row, DEFAULT));
    PEEK(H5Dcreate2(file, "d1", INT, row, DEFAULT, DEFAULT, DEFAULT));
    PEEK(H5Dcreate2(file, "d2", INT, row, DEFAULT, DEFAULT, DEFAULT));
    PEEK(H5Dcreate_async(file, "d3", INT, row, DEFAULT, DEFAULT, DEFAULT, events));
    PEEK(H5Dcreate_anon(file, INT, row, DEFAULT, DEFAULT));
}

/* Variable-length data goes through the blob callbacks. */
static void blobs(hid_t file)
{
    hid_t type = H5Tvlen_create(INT), three = H5Screate_simple(1, (hsize_t[]){3}, NULL);
    hvl_t written[] = {{5, values}, {0, NULL}, {9, values + 7}}, read[3] = {{0, NULL}};
    hid_t dataset = OPEN(H5Dcreate2(file, "sequences", type, three, DEFAULT, DEFAULT, DEFAULT));
    CALL(H5Dwrite(dataset, type, WHOLE, written));
    written[0].len = 2;
    CALL(H5Dwrite(dataset, type, WHOLE, written));
    CALL(H5Dvlen_get_buf_size(dataset, type, three, out.sizes));
    CALL(H5Dread(dataset, type, WHOLE, read));
    for (int at = 0; at < 3; at++)
        printf("  %zu elements, the first %d\n", read[at].len, read[at].len ? *(int *)read[at].p : 0);
    H5Treclaim(type, three, DEFAULT, read);
    drop(dataset), drop(three), drop(type);
}

static void datatypes(hid_t file)
{
    hid_t fresh[] = {H5Tcopy(INT), H5Tcopy(INT), H5Tcopy(INT), H5Tcopy(INT)};
    CALL(H5Tcommit2(file, "group", fresh[0], DEFAULT, DEFAULT, DEFAULT));
    CALL(H5Tcommit1(file, "t1", fresh[0]));
    CALL(H5Tcommit2(file, "t2", fresh[1], DEFAULT, DEFAULT, DEFAULT));
    CALL(H5Tcommit_async(file, "t3", fresh[2], DEFAULT, DEFAULT, DEFAULT, events));
    CALL(H5Tcommit_anon(file, fresh[3], DEFAULT, DEFAULT));
    PEEK(H5Topen1(file, "type"));
    hid_t type = OPEN(H5Topen2(file, "type", DEFAULT)), again = OPEN(H5Topen_async(file, "type", DEFAULT, events));
    CALL(H5Tcommitted(type));
    PEEK(H5Tget_create_plist(type));
    CALL(H5Tclose_async(again, events));
    CALL(H5Tflush(type));
    CALL(H5Trefresh(type));
    hid_t dataset = OPEN(H5Dcreate2(file, "typed", type, row, DEFAULT, DEFAULT, DEFAULT));
    CALL(H5Dwrite(dataset, type, WHOLE, values));
    CALL(H5Dread(dataset, type, WHOLE, out.ints));
    PEEK(H5Dget_type(dataset));
    PEEK(H5Tcopy(dataset));
    hid_t attribute = OPEN(H5Acreate2(type, "typed", type, row, DEFAULT, DEFAULT));
    PEEK(H5Aget_type(attribute));
    PEEK(H5Iget_file_id(type));
    CALL(H5Tclose(type));
    drop(attribute), drop(dataset);
    for (int at = 0; at < 4; at++)
        drop(fresh[at]);
}
