/* H5O, tokens and H5R. */

static herr_t on_object1(hid_t start, const char *name, const H5O_info1_t *info, void *verdict)
{
    return visited(start, name, (long long)info->addr, verdict);
}

static herr_t on_object2(hid_t start, const char *name, const H5O_info2_t *info, void *verdict)
{
    return visited(start, name, info->type, verdict);
}

static void objects(hid_t file)
{
    hid_t object = OPEN(H5Oopen(file, "plain", DEFAULT)), type = OPEN(H5Oopen_async(file, "type", DEFAULT, events));
    hid_t other  = OPEN(H5Fopen("other.h5", H5F_ACC_RDONLY, fapl));
    PEEK(H5Oopen_by_idx(file, ".", BY_NAME, 1, DEFAULT));
    PEEK(H5Oopen_by_idx_async(file, ".", BY_NAME, 0, DEFAULT, events));
    CALL(H5Oexists_by_name(file, "soft", DEFAULT));
    CALL(H5Oexists_by_name(file, "missing/below", DEFAULT));
    CALL(H5Oget_info1(object, &out.object1));
    CALL(H5Oget_info2(type, &out.object1, H5O_INFO_ALL));
    CALL(H5Oget_info3(object, &out.object2, H5O_INFO_ALL));
    CALL(H5Oget_info_by_idx1(file, ".", BY_NAME, 0, &out.object1, DEFAULT));
    CALL(H5Oget_info_by_idx2(file, ".", BY_NAME, 1, &out.object1, H5O_INFO_ALL, DEFAULT));
    CALL(H5Oget_info_by_idx3(file, ".", BY_NAME, 2, &out.object2, H5O_INFO_ALL, DEFAULT));
    CALL(H5Oget_info_by_name1(file, "group", &out.object1, DEFAULT));
    CALL(H5Oget_info_by_name2(file, "group", &out.object1, H5O_INFO_ALL, DEFAULT));
    CALL(H5Oget_info_by_name3(file, "group", &out.object2, H5O_INFO_ALL, DEFAULT));
    CALL(H5Oget_info_by_name_async(file, "type", &out.object2, H5O_INFO_ALL, DEFAULT, events));
    CALL(H5Oget_native_info(object, &out.native, H5O_NATIVE_INFO_ALL));
    CALL(H5Oget_native_info_by_idx(file, ".", BY_NAME, 0, &out.native, H5O_NATIVE_INFO_ALL, DEFAULT));
    CALL(H5Oget_native_info_by_name(file, "group", &out.native, H5O_NATIVE_INFO_ALL, DEFAULT));
    CALL(H5Oset_comment(object, "one"));
    CALL(H5Oset_comment_by_name(file, "group", "two", DEFAULT));
    CALL(H5Oget_comment(object, out.text, sizeof out.text));
    CALL(H5Oget_comment_by_name(file, "group", out.text, sizeof out.text, DEFAULT));
    CALL(H5Oincr_refcount(object));
    CALL(H5Odecr_refcount(object));
    CALL(H5Olink(object, file, "linked", DEFAULT, DEFAULT));
    CALL(H5Ocopy(file, "chunked", file, "copy", DEFAULT, DEFAULT));
    CALL(H5Ocopy_async(other, "plain", file, "imported", DEFAULT, DEFAULT, events));
    CALL(H5Odisable_mdc_flushes(object));
    CALL(H5Oare_mdc_flushes_disabled(object, out.flags));
    CALL(H5Oenable_mdc_flushes(object));
    CALL(H5Oenable_mdc_flushes(object));
    CALL(H5Oflush(object));
    CALL(H5Oflush_async(type, events));
    CALL(H5Orefresh(object));
    CALL(H5Orefresh_async(type, events));
    CALL(H5Dread(object, INT, WHOLE, out.ints));
    CALL(H5Ovisit1(file, BY_NAME, on_object1, NULL));
    CALL(H5Ovisit2(file, BY_NAME, on_object1, &stop, H5O_INFO_BASIC));
    CALL(H5Ovisit3(file, BY_NAME, on_object2, NULL, H5O_INFO_BASIC));
    CALL(H5Ovisit3(file, BY_NAME, on_object2, &fail, H5O_INFO_BASIC));
    CALL(H5Ovisit_by_name1(file, "group", BY_NAME, on_object1, NULL, DEFAULT));
    CALL(H5Ovisit_by_name2(file, "plain", BY_NAME, on_object1, NULL, H5O_INFO_BASIC, DEFAULT));
    CALL(H5Ovisit_by_name3(file, "type", BY_NAME, on_object2, NULL, H5O_INFO_BASIC, DEFAULT));
    CALL(H5Iget_name(object, out.text, sizeof out.text));
    PEEK(H5Iget_file_id(object));
    CALL(H5Oclose(object));
    CALL(H5Oclose_async(type, events));
    drop(other);
}

static void tokens(hid_t file)
{
    H5O_info2_t plain = {0}, root = {0};
    haddr_t     address = 0;
    char       *text    = NULL;
    H5Oget_info_by_name3(file, "plain", &plain, H5O_INFO_BASIC, DEFAULT);
    H5Oget_info3(file, &root, H5O_INFO_BASIC);
    CALL(H5Otoken_cmp(file, &plain.token, &root.token, out.ints));
    CALL(H5Otoken_to_str(file, &plain.token, &text));
    CALL(H5Otoken_from_str(file, text, &out.token));
    H5free_memory(text);
    CALL(H5VLnative_token_to_addr(file, plain.token, &address));
    CALL(H5VLnative_addr_to_token(file, address, &out.token));
    PEEK(H5Oopen_by_token(file, plain.token));
    PEEK(H5Oopen_by_addr(file, address));
    CALL(H5VLobject_is_native(file, out.flags));
    CALL(H5VLquery_optional(file, H5VL_SUBCLS_DATASET, H5VL_NATIVE_DATASET_CHUNK_READ, (uint64_t *)out.sizes));
}

static void old_references(hid_t file)
{
    hobj_ref_t      object = 0;
    hdset_reg_ref_t region = {0};
    CALL(H5Rcreate(&object, file, "group", H5R_OBJECT, -1));
    PEEK(H5Rdereference1(file, H5R_OBJECT, &object));
    PEEK(H5Rdereference2(file, DEFAULT, H5R_OBJECT, &object));
    CALL(H5Rget_name(file, H5R_OBJECT, &object, out.text, sizeof out.text));
    CALL(H5Rget_obj_type1(file, H5R_OBJECT, &object));
    CALL(H5Rget_obj_type2(file, H5R_OBJECT, &object, &out.type));
    if (CALL(H5Rcreate(&region, file, "plain", H5R_DATASET_REGION, row)) >= 0)
        PEEK(H5Rget_region(file, H5R_DATASET_REGION, &region));
}

static void follow(H5R_ref_t *references)
{
    CALL(H5Rget_file_name(references, out.text, sizeof out.text));
    CALL(H5Rget_obj_name(references, DEFAULT, out.text, sizeof out.text));
    CALL(H5Rget_obj_type3(references, DEFAULT, &out.type));
    PEEK(H5Ropen_object(references, DEFAULT, DEFAULT));
    PEEK(H5Ropen_object_async(references, DEFAULT, DEFAULT, events));
    PEEK(H5Ropen_region(references + 1, DEFAULT, DEFAULT));
    PEEK(H5Ropen_region_async(references + 1, DEFAULT, DEFAULT, events));
    PEEK(H5Ropen_attr(references + 2, DEFAULT, DEFAULT));
    PEEK(H5Ropen_attr_async(references + 2, DEFAULT, DEFAULT, events));
    for (int at = 0; at < 3; at++)
        CALL(H5Rdestroy(references + at));
}

static void references(hid_t file)
{
    H5R_ref_t made[3], stored[3];
    long long status = CALL(H5Rcreate_object(file, "group", DEFAULT, made));
    status |= CALL(H5Rcreate_region(file, "plain", row, DEFAULT, made + 1));
    status |= CALL(H5Rcreate_attr(file, "soft", "unit", DEFAULT, made + 2));
    if (status < 0)
        return;
    hid_t three   = H5Screate_simple(1, (hsize_t[]){3}, NULL);
    hid_t dataset = OPEN(H5Dcreate2(file, "references", H5T_STD_REF, three, DEFAULT, DEFAULT, DEFAULT));
    CALL(H5Dwrite(dataset, H5T_STD_REF, WHOLE, made));
    follow(made);
    if (CALL(H5Dread(dataset, H5T_STD_REF, WHOLE, stored)) >= 0)
        follow(stored);
    /* The attribute is gone when these are followed. */
    if (CALL(H5Dread(dataset, H5T_STD_REF, WHOLE, stored)) >= 0) {
        CALL(H5Adelete_by_name(file, "plain", "unit", DEFAULT));
        follow(stored);
    }
    drop(dataset), drop(three);
}
