/* H5A. */

static herr_t on_attribute1(hid_t location, const char *name, void *verdict)
{
    return visited(location, name, 0, verdict);
}

static herr_t on_attribute2(hid_t location, const char *name, const H5A_info_t *info, void *verdict)
{
    return visited(location, name, (long long)info->data_size, verdict);
}

static void attributes(hid_t file)
{
    hid_t group = OPEN(H5Gopen2(file, "group", DEFAULT));
    hid_t first = OPEN(H5Aopen(file, "first", DEFAULT));
    CALL(H5Aread(first, INT, out.ints));
    CALL(H5Aread(first, H5T_C_S1, out.ints));
    CALL(H5Awrite(first, H5T_NATIVE_SHORT, values));
    CALL(H5Aread_async(first, INT, out.ints, events));
    CALL(H5Awrite_async(first, INT, values, events));
    PEEK(H5Aget_create_plist(first));
    PEEK(H5Aget_space(first));
    PEEK(H5Aget_type(first));
    CALL(H5Aget_storage_size(first));
    CALL(H5Aget_name(first, sizeof out.text, out.text));
    CALL(H5Aget_info(first, &out.attribute));
    CALL(H5Aclose(first));

    PEEK(H5Acreate1(group, "a", INT, row, DEFAULT));
    PEEK(H5Acreate2(group, "a", INT, row, DEFAULT, DEFAULT));
    PEEK(H5Acreate2(group, "b", INT, row, DEFAULT, DEFAULT));
    PEEK(H5Acreate_async(group, "c", INT, row, DEFAULT, DEFAULT, events));
    PEEK(H5Acreate_by_name(file, "group", "d", INT, row, DEFAULT, DEFAULT, DEFAULT));
    PEEK(H5Acreate_by_name_async(file, "group", "e", INT, row, DEFAULT, DEFAULT, DEFAULT, events));
    hid_t opened = OPEN(H5Aopen_async(file, "first", DEFAULT, events));
    CALL(H5Aclose_async(opened, events));
    PEEK(H5Aopen_by_idx(file, "group", BY_NAME, 1, DEFAULT, DEFAULT));
    PEEK(H5Aopen_by_idx_async(file, "group", BY_NAME, 2, DEFAULT, DEFAULT, events));
    PEEK(H5Aopen_by_name(file, "group", "a", DEFAULT, DEFAULT));
    PEEK(H5Aopen_by_name_async(file, "group", "b", DEFAULT, DEFAULT, events));
    PEEK(H5Aopen_idx(file, 0));
    PEEK(H5Aopen_name(file, "first"));

    CALL(H5Aexists(file, "first"));
    CALL(H5Aexists_async(file, "first", out.flags, events));
    CALL(H5Aexists_by_name(file, "group", "a", DEFAULT));
    CALL(H5Aexists_by_name_async(file, "group", "a", out.flags, DEFAULT, events));
    CALL(H5Aget_num_attrs(group));
    CALL(H5Aget_info_by_idx(file, "group", BY_NAME, 0, &out.attribute, DEFAULT));
    CALL(H5Aget_info_by_name(file, "group", "b", &out.attribute, DEFAULT));
    CALL(H5Aget_name_by_idx(file, "group", BY_NAME, 3, out.text, sizeof out.text, DEFAULT));
    CALL(H5Aiterate1(group, out.counts[0], on_attribute1, NULL));
    CALL(H5Aiterate2(group, BY_NAME, out.sizes, on_attribute2, &stop));
    CALL(H5Aiterate2(group, BY_NAME, out.sizes, on_attribute2, &fail));
    CALL(H5Aiterate_by_name(file, "group", BY_NAME, out.sizes, on_attribute2, NULL, DEFAULT));

    CALL(H5Arename(group, "a", "v"));
    CALL(H5Arename(group, "b", "v"));
    CALL(H5Arename_async(group, "b", "w", events));
    CALL(H5Arename_by_name(file, "group", "c", "x", DEFAULT));
    CALL(H5Arename_by_name_async(file, "group", "d", "y", DEFAULT, events));
    CALL(H5Adelete(file, "first"));
    CALL(H5Adelete_by_name(file, "group", "w", DEFAULT));
    CALL(H5Adelete_by_idx(file, "group", BY_NAME, 0, DEFAULT));
    drop(group);
}
