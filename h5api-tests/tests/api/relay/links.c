/* H5G and H5L. */

static herr_t on_link1(hid_t group, const char *name, const H5L_info1_t *info, void *verdict)
{
    return visited(group, name, info->type, verdict);
}

static herr_t on_link2(hid_t group, const char *name, const H5L_info2_t *info, void *verdict)
{
    return visited(group, name, info->type, verdict);
}

static void groups(hid_t file)
{
    PEEK(H5Gcreate1(file, "g1", 100));
    PEEK(H5Gcreate2(file, "group/g2", DEFAULT, DEFAULT, DEFAULT));
    PEEK(H5Gcreate_async(file, "group/g3", DEFAULT, DEFAULT, DEFAULT, events));
    PEEK(H5Gcreate_anon(file, DEFAULT, DEFAULT));
    PEEK(H5Gopen1(file, "group"));
    hid_t group = OPEN(H5Gopen2(file, "group", DEFAULT)), again = OPEN(H5Gopen_async(file, "group", DEFAULT, events));
    CALL(H5Gclose_async(again, events));
    PEEK(H5Gget_create_plist(group));
    CALL(H5Gget_info(group, &out.group));
    CALL(H5Gget_info_async(group, &out.group, events));
    CALL(H5Gget_info_by_name(file, "group", &out.group, DEFAULT));
    CALL(H5Gget_info_by_name_async(file, "group", &out.group, DEFAULT, events));
    CALL(H5Gget_info_by_idx(file, "group", BY_NAME, 0, &out.group, DEFAULT));
    CALL(H5Gget_info_by_idx_async(file, "group", BY_NAME, 1, &out.group, DEFAULT, events));
    CALL(H5Gflush(group));
    CALL(H5Grefresh(group));
    CALL(H5Gset_comment(file, "group", "remark"));
    CALL(H5Gget_comment(file, "group", sizeof out.text, out.text));
    CALL(H5Gget_linkval(file, "soft", sizeof out.text, out.text));
    CALL(H5Gget_num_objs(group, out.sizes));
    CALL(H5Gget_objinfo(file, "soft", true, &out.stat));
    CALL(H5Gget_objname_by_idx(file, 1, out.text, sizeof out.text));
    CALL(H5Gget_objtype_by_idx(file, 1));
    CALL(H5Giterate(file, "group", out.ints, on_attribute1, NULL));
    CALL(H5Glink(file, H5G_LINK_HARD, "plain", "l1"));
    CALL(H5Glink2(file, "plain", H5G_LINK_HARD, group, "l2"));
    CALL(H5Gmove(file, "l1", "l3"));
    CALL(H5Gmove2(file, "l3", group, "l4"));
    CALL(H5Gunlink(file, "group/l4"));
    CALL(H5Gclose(group));
}

static hid_t to_group(const char *name, hid_t location, const void *data, size_t size, hid_t lapl, hid_t dxpl)
{
    (void)name, (void)data, (void)size, (void)dxpl;
    return H5Oopen(location, "/group", lapl);
}

static void links(hid_t file)
{
    const H5L_class_t custom = {.version = H5L_LINK_CLASS_T_VERS, .id = (H5L_type_t)99, .trav_func = to_group};
    /* These have padding that HDF5 does not set, so they stay out of the transcript as a whole. */
    H5L_info1_t info1 = {0};
    H5L_info2_t info2 = {0};
    hid_t       group = OPEN(H5Gopen2(file, "group", DEFAULT));
    CALL(H5Lcreate_hard(file, "plain", group, "hard", DEFAULT, DEFAULT));
    CALL(H5Lcreate_hard(H5L_SAME_LOC, "plain", file, "same", DEFAULT, DEFAULT));
    CALL(H5Lcreate_hard_async(file, "plain", H5L_SAME_LOC, "hard", DEFAULT, DEFAULT, events));
    CALL(H5Lcreate_soft("/nowhere", file, "dangling", DEFAULT, DEFAULT));
    CALL(H5Lcreate_soft_async("/loop", file, "loop", DEFAULT, DEFAULT, events));
    CALL(H5Lcreate_external("other.h5", "/plain", file, "external", DEFAULT, DEFAULT));
    CALL(H5Lcreate_external("missing.h5", "/", file, "broken", DEFAULT, DEFAULT));
    CALL(H5Lregister(&custom));
    CALL(H5Lcreate_ud(file, "custom", custom.id, "x", 1, DEFAULT, DEFAULT));
    PEEK(H5Oopen(file, "custom", DEFAULT));
    PEEK(H5Oopen(file, "dangling", DEFAULT));
    PEEK(H5Oopen(file, "loop", DEFAULT));
    PEEK(H5Oopen(file, "broken", DEFAULT));
    hid_t far = OPEN(H5Dopen2(file, "external", DEFAULT));
    CALL(H5Dread(far, INT, WHOLE, out.ints));
    CALL(H5Fget_name(far, out.text, sizeof out.text));
    PEEK(H5Iget_file_id(far));
    drop(far);
    CALL(H5Fclear_elink_file_cache(file));

    CALL(H5Lcopy(file, "soft", group, "copied", DEFAULT, DEFAULT));
    CALL(H5Lmove(group, "copied", H5L_SAME_LOC, "moved", DEFAULT, DEFAULT));
    CALL(H5Lexists(file, "group/moved", DEFAULT));
    CALL(H5Lexists_async(file, "soft", out.flags, DEFAULT, events));
    CALL(H5Lget_info1(file, "plain", &info1, DEFAULT));
    CALL(H5Lget_info2(file, "soft", &info2, DEFAULT));
    printf("  address %lld, size %zu\n", (long long)info1.u.address, info2.u.val_size);
    CALL(H5Lget_info_by_idx1(file, "group", BY_NAME, 0, &info1, DEFAULT));
    CALL(H5Lget_info_by_idx2(file, "group", BY_NAME, 1, &info2, DEFAULT));
    printf("  types %d and %d\n", info1.type, info2.type);
    CALL(H5Lget_name_by_idx(file, ".", BY_NAME, 2, out.text, sizeof out.text, DEFAULT));
    CALL(H5Lget_name_by_idx(file, ".", BY_NAME, 99, out.text, sizeof out.text, DEFAULT));
    CALL(H5Lget_val(file, "external", out.text, sizeof out.text, DEFAULT));
    CALL(H5Lget_val_by_idx(file, "group", BY_NAME, 1, out.text, sizeof out.text, DEFAULT));
    CALL(H5Literate1(file, BY_NAME, out.sizes, on_link1, NULL));
    CALL(H5Literate2(file, BY_NAME, out.sizes, on_link2, &stop));
    CALL(H5Literate2(file, BY_NAME, out.sizes, on_link2, &fail));
    CALL(H5Literate_async(group, BY_NAME, out.sizes, on_link2, NULL, events));
    CALL(H5Literate_by_name1(file, "group", BY_NAME, out.sizes, on_link1, NULL, DEFAULT));
    CALL(H5Literate_by_name2(file, "group", BY_NAME, out.sizes, on_link2, NULL, DEFAULT));
    CALL(H5Lvisit1(file, BY_NAME, on_link1, &stop));
    CALL(H5Lvisit2(file, BY_NAME, on_link2, NULL));
    CALL(H5Lvisit2(file, BY_NAME, on_link2, &fail));
    CALL(H5Lvisit_by_name1(file, "group", BY_NAME, on_link1, NULL, DEFAULT));
    CALL(H5Lvisit_by_name2(file, "group", BY_NAME, on_link2, NULL, DEFAULT));
    CALL(H5Ldelete(file, "soft", DEFAULT));
    CALL(H5Ldelete_async(file, "loop", DEFAULT, events));
    CALL(H5Ldelete_by_idx(file, "group", BY_NAME, 1, DEFAULT));
    CALL(H5Ldelete_by_idx_async(file, "group", BY_NAME, 0, DEFAULT, events));
    drop(group);
}
