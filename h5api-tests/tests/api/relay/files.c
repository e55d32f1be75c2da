/* H5F. */

static void file_queries(hid_t file)
{
    H5AC_cache_config_t config = {.version = H5AC__CURR_CACHE_CONFIG_VERSION};
    void               *handle;
    hid_t               ids[8];

    hid_t group = OPEN(H5Gopen2(file, "/", DEFAULT)), type = OPEN(H5Topen2(file, "type", DEFAULT));
    PEEK(H5Fget_access_plist(file));
    PEEK(H5Fget_create_plist(file));
    CALL(H5Fget_intent(file, out.counts[0]));
    CALL(H5Fget_fileno(file, &out.number));
    CALL(H5Fget_name(group, out.text, sizeof out.text));
    CALL(H5Fget_obj_count(file, H5F_OBJ_ALL));
    CALL(H5Fget_obj_count(H5F_OBJ_ALL, H5F_OBJ_FILE | H5F_OBJ_GROUP));
    for (long long count = CALL(H5Fget_obj_ids(file, H5F_OBJ_ALL, 8, ids)); count-- > 0;)
        printf("  file %d, group %d, type %d\n", ids[count] == file, ids[count] == group, ids[count] == type);
    CALL(H5Fget_vfd_handle(file, fapl, &handle));
    CALL(H5Fget_freespace(file));
    CALL(H5Fget_free_sections(file, H5FD_MEM_DEFAULT, 4, out.sections));
    CALL(H5Fget_filesize(file, out.sizes));
    CALL(H5Fget_eoa(file, out.sizes));
    CALL(H5Fget_file_image(file, NULL, 0));
    CALL(H5Fget_file_image(file, out.bytes, 8));
    CALL(H5Fget_info1(group, &out.file1));
    CALL(H5Fget_info2(group, &out.file2));
    CALL(H5Fget_mdc_config(file, &config));
    CALL(H5Fset_mdc_config(file, &config));
    config.version = -1;
    CALL(H5Fget_mdc_config(file, &config));
    CALL(H5Fset_mdc_config(file, &config));
    CALL(H5Fget_mdc_size(file, out.lengths, out.lengths + 1, out.lengths + 2, out.ints + 8));
    CALL(H5Freset_mdc_hit_rate_stats(file));
    CALL(H5Fget_mdc_hit_rate(file, &out.rate));
    CALL(H5Fget_mdc_image_info(file, out.sizes, out.sizes + 1));
    CALL(H5Fget_metadata_read_retry_info(file, &out.retries));
    CALL(H5Fset_dset_no_attrs_hint(file, true));
    CALL(H5Fget_dset_no_attrs_hint(file, out.flags));
    CALL(H5Fincrement_filesize(file, 512));
    CALL(H5Fset_latest_format(file, true));
    CALL(H5Fset_libver_bounds(file, H5F_LIBVER_V18, H5F_LIBVER_LATEST));
    CALL(H5Fformat_convert(file));
    CALL(H5Fflush(group, H5F_SCOPE_GLOBAL));
    CALL(H5Fflush_async(file, H5F_SCOPE_LOCAL, events));
    PEEK(H5Freopen(file));
    hid_t again = OPEN(H5Freopen_async(file, events));
    PEEK(H5Dopen2(again, "plain", DEFAULT));
    CALL(H5Fclose_async(again, events));
    drop(group), drop(type);
}

static void mounts(hid_t file)
{
    hid_t child = OPEN(H5Fopen("other.h5", H5F_ACC_RDONLY, fapl));
    CALL(H5Fmount(file, "group", child, DEFAULT));
    CALL(H5Fmount(file, "group", child, DEFAULT));
    CALL(H5Fclose(child));
    hid_t dataset = OPEN(H5Dopen2(file, "group/chunked", DEFAULT));
    CALL(H5Dread(dataset, INT, WHOLE, out.ints));
    PEEK(H5Iget_file_id(dataset));
    CALL(H5Funmount(file, "group"));
    CALL(H5Funmount(file, "group"));
    CALL(H5Dread(dataset, INT, WHOLE, out.ints));
    drop(dataset);
}

/* These fail unless the file was opened for them. */
static void special_features(hid_t file)
{
    CALL(H5Fstart_mdc_logging(file));
    CALL(H5Fget_mdc_logging_status(file, out.flags, out.flags + 1));
    CALL(H5Fstop_mdc_logging(file));
    CALL(H5Freset_page_buffering_stats(file));
    CALL(H5Fget_page_buffering_stats(file, out.counts[0], out.counts[1], out.counts[2], out.counts[3], out.counts[4]));
}

static void swmr(hid_t file)
{
    hid_t dataset = OPEN(H5Dopen2(file, "chunked", DEFAULT)), group = OPEN(H5Gopen2(file, "group", DEFAULT));
    CALL(H5Dread(dataset, INT, WHOLE, out.ints));
    CALL(H5Fstart_swmr_write(file));
    CALL(H5Fstart_swmr_write(file));
    CALL(H5Dwrite(dataset, H5T_NATIVE_SHORT, WHOLE, values));
    CALL(H5Dread(dataset, INT, WHOLE, out.ints));
    CALL(H5Gget_info(group, &out.group));
    drop(dataset), drop(group);
}

static void files_by_name(void)
{
    hid_t access = H5Pcopy(fapl), creation = H5Pcreate(H5P_FILE_CREATE);
    H5Pset_file_space_strategy(creation, H5F_FSPACE_STRATEGY_PAGE, false, 1);
    H5Pset_page_buffer_size(access, 1 << 16, 0, 0);
    H5Pset_mdc_log_options(access, true, "cache.log", false);
    H5Pset_fclose_degree(access, H5F_CLOSE_SEMI);
    hid_t file = OPEN(H5Fcreate("special.h5", H5F_ACC_TRUNC, creation, access));
    special_features(file);
    hid_t root = OPEN(H5Gopen2(file, "/", DEFAULT));
    CALL(H5Fclose(file));
    PEEK(H5Fcreate("special.h5", H5F_ACC_TRUNC, DEFAULT, fapl));
    PEEK(H5Fopen("special.h5", H5F_ACC_RDWR, fapl));
    drop(root);
    CALL(H5Fclose(file));

    PEEK(H5Fcreate("special.h5", H5F_ACC_EXCL, DEFAULT, fapl));
    PEEK(H5Fcreate("missing/new.h5", H5F_ACC_TRUNC, DEFAULT, fapl));
    PEEK(H5Fcreate_async("new.h5", H5F_ACC_TRUNC, DEFAULT, fapl, events));
    PEEK(H5Fcreate_async("new.h5", H5F_ACC_EXCL, DEFAULT, fapl, events));
    const char *names[] = {"new.h5", "missing.h5", "cache.log"};
    for (int at = 0; at < 3; at++) {
        PEEK(H5Fopen(names[at], H5F_ACC_RDONLY, fapl));
        PEEK(H5Fopen_async(names[at], H5F_ACC_RDONLY, fapl, events));
        CALL(H5Fis_accessible(names[at], fapl));
        CALL(H5Fis_hdf5(names[at]));
        CALL(H5Fdelete(names[at], fapl));
    }
    drop(access), drop(creation);
}
