//! The connector's own declarations of HDF5's C interface, held against the host's headers by a C compiler.

#[allow(dead_code, clippy::pedantic)]
#[path = "../../../src/host/abi.rs"]
mod ours;

use std::{any::type_name, mem::offset_of, process::Command};

use ours::*;

use crate::support::Sandbox;

const SOURCE: &str = include_str!("../../../src/host/abi.rs");

/// Builds and runs C statements, which print whatever does not hold.
#[track_caller]
fn assert_c_agrees(statements: &[String]) {
    let headers = ["stdio.h", "hdf5.h", "H5VLconnector.h", "H5VLnative.h"].map(|name| format!("#include <{name}>\n"));
    let sandbox = Sandbox::new();
    let program =
        sandbox.compile(&format!("{}int main(void) {{\n{}\n}}\n", headers.concat(), statements.join("\n")), &[]);
    let output = Command::new(program).output().unwrap();
    assert!(output.status.success() && output.stdout.is_empty(), "{}", String::from_utf8_lossy(&output.stdout));
}

/// Not a static assertion, because in 1.14 some constants call `H5open`.
fn holds(condition: &str) -> String {
    format!("if (!({condition})) puts(\"not so: {condition}\");")
}

#[test]
fn constants_have_the_values_of_the_headers() {
    let check = |declaration: &str| {
        let (name, rest) = declaration.split_once(':').unwrap();
        let value = rest.split(['=', ';']).nth(1).unwrap().replace('_', "").replace("u64::MAX", "UINT64_MAX");
        holds(&format!("(long long)({name}) == (long long)({value})"))
    };
    let checks: Vec<_> = SOURCE.lines().filter_map(|line| line.strip_prefix("pub(crate) const ")).map(check).collect();
    assert!(checks.len() > 50, "the constants were not found");
    assert_c_agrees(&checks);
}

/// A Rust structure, and the C type whose members it has to line up with.
struct Layout {
    rust: &'static str,
    c: &'static str,
    size: usize,
    fields: Vec<Field>,
}

struct Field {
    /// Its designator in the C type.
    c: String,
    offset: usize,
    size: usize,
    rust_type: &'static str,
}

fn field<S, F>(_: fn(&S) -> &F, offset: usize, c: &str) -> Field {
    Field { c: c.replace("r#", ""), offset, size: size_of::<F>(), rust_type: type_name::<F>() }
}

/// `Rust = "c_type" { field, nested.field as "c.member" }`. A field's C name is by default its own.
macro_rules! layouts {
    ($($rust:ty = $c:literal { $($($field:ident).+ $(as $member:literal)?),* })*) => {
        vec![$(Layout {
            rust: stringify!($rust),
            c: $c,
            size: size_of::<$rust>(),
            fields: vec![$(field(
                |value: &$rust| &value.$($field).+,
                offset_of!($rust, $($field).+),
                [$($member,)? stringify!($($field).+)][0],
            )),*],
        }),*]
    };
}

fn callback_tables() -> Vec<Layout> {
    layouts! {
        WrapClass = "H5VL_wrap_class_t" { get_object, get_wrap_ctx, wrap_object, unwrap_object, free_wrap_ctx }
        AttrClass = "H5VL_attr_class_t" { create, open, read, write, get, specific, optional, close }
        DatasetClass = "H5VL_dataset_class_t" { create, open, read, write, get, specific, optional, close }
        DatatypeClass = "H5VL_datatype_class_t" { commit, open, get, specific, optional, close }
        FileClass = "H5VL_file_class_t" { create, open, get, specific, optional, close }
        GroupClass = "H5VL_group_class_t" { create, open, get, specific, optional, close }
        LinkClass = "H5VL_link_class_t" { create, copy, r#move, get, specific, optional }
        ObjectClass = "H5VL_object_class_t" { open, copy, get, specific, optional }
        IntrospectClass = "H5VL_introspect_class_t" { get_conn_cls, get_cap_flags, opt_query }
        RequestClass = "H5VL_request_class_t" { wait, notify, cancel, specific, optional, free }
        BlobClass = "H5VL_blob_class_t" { put, get, specific, optional }
        TokenClass = "H5VL_token_class_t" { cmp, to_str, from_str }
        Class = "H5VL_class_t" {
            version, value, name, conn_version, cap_flags, initialize, terminate, info_size as "info_cls.size",
            info.copy as "info_cls.copy", info.cmp as "info_cls.cmp", info.free as "info_cls.free",
            info.to_str as "info_cls.to_str", info.from_str as "info_cls.from_str",
            wrap as "wrap_cls", attr as "attr_cls", dataset as "dataset_cls", datatype as "datatype_cls",
            file as "file_cls", group as "group_cls", link as "link_cls", object as "object_cls",
            introspect as "introspect_cls", request as "request_cls", blob as "blob_cls", token as "token_cls", optional
        }
    }
}

#[cfg(hdf5_2)]
type ChunkSize = usize;
#[cfg(not(hdf5_2))]
type ChunkSize = u32;

/// The connector may copy these, so their sizes count too.
fn whole_arguments() -> Vec<Layout> {
    layouts! {
        OptionalArgs = "H5VL_optional_args_t" { op_type, args }
        LocParams = "H5VL_loc_params_t" { obj_type, loc_type as "type", loc_data }
        Op<HardLinkArgs> = "H5VL_link_create_args_t" {
            op_type, args.curr_obj as "args.hard.curr_obj", args.curr_loc_params as "args.hard.curr_loc_params"
        }
        Op<MountArgs> = "H5VL_group_specific_args_t" {
            op_type, args.name as "args.mount.name", args.child_file as "args.mount.child_file",
            args.fmpl_id as "args.mount.fmpl_id"
        }
        Op<FileByNameArgs> = "H5VL_file_specific_args_t" {
            op_type, args.filename as "args.is_accessible.filename", args.fapl_id as "args.is_accessible.fapl_id",
            args.accessible as "args.is_accessible.accessible",
            args.filename as "args.del.filename", args.fapl_id as "args.del.fapl_id"
        }
        FreeSection = "H5F_sect_info_t" { addr, size }
        FreeSectionsArgs = "H5VL_native_file_get_free_sections_t" { kind as "type", sect_info, nsects, sect_count }
        VfdHandleArgs = "H5VL_native_file_get_vfd_handle_t" { fapl_id, file_handle }
        ChunkStorageSizeArgs = "H5VL_native_dataset_get_chunk_storage_size_t" { offset, size }
        ChunkWriteArgs<ChunkSize> = "H5VL_native_dataset_chunk_write_t" { offset, filters, size, buf }
    }
}

/// One member of a union, or a structure that only some versions have in full.
fn partial_arguments() -> Vec<Layout> {
    let mut layouts = layouts! {
        Op<GetNameArgs> = "H5VL_object_get_args_t" {
            op_type, args.buf_size as "args.get_name.buf_size", args.buf as "args.get_name.buf",
            args.name_len as "args.get_name.name_len"
        }
        Op<FlushArgs> = "H5VL_file_specific_args_t" {
            op_type, args.obj_type as "args.flush.obj_type", args.scope as "args.flush.scope"
        }
        Op<ExecTimeArgs> = "H5VL_request_specific_args_t" {
            op_type, args.exec_ts as "args.get_exec_time.exec_ts", args.exec_time as "args.get_exec_time.exec_time"
        }
        ChunkIterArgs = "H5VL_native_dataset_optional_args_t" { op as "chunk_iter.op", op_data as "chunk_iter.op_data" }
        ChunkReadArgs = "H5VL_native_dataset_chunk_read_t" { offset, filters, buf, buf_size }
    };
    if !cfg!(hdf5_2) {
        layouts.last_mut().unwrap().fields.pop();
    }
    layouts
}

fn all_layouts() -> impl Iterator<Item = Layout> {
    [callback_tables(), whole_arguments(), partial_arguments()].into_iter().flatten()
}

#[test]
fn structures_have_the_layout_of_the_headers() {
    let whole = callback_tables().into_iter().chain(whole_arguments());
    let mut checks: Vec<_> = whole.map(|Layout { c, size, .. }| holds(&format!("sizeof({c}) == {size}"))).collect();
    for Layout { c: structure, fields, .. } in all_layouts() {
        for Field { c, offset, size, .. } in fields {
            checks.push(holds(&format!("offsetof({structure}, {c}) == {offset}")));
            checks.push(holds(&format!("sizeof((({structure} *)0)->{c}) == {size}")));
        }
    }
    checks.push(holds(&format!("sizeof(hid_t) == {} && sizeof(herr_t) == {}", size_of::<Hid>(), size_of::<Herr>())));
    assert_c_agrees(&checks);
}

#[test]
fn no_structure_is_left_unchecked() {
    let checked: Vec<_> = all_layouts().flat_map(|layout| layout.rust.split(['<', '>', ' '])).collect();
    let plain = SOURCE.lines().filter_map(|line| line.strip_prefix("pub(crate) struct "));
    let tables = SOURCE.lines().filter_map(|line| line.strip_prefix("    ")).filter(|line| line.ends_with("Class {"));
    for name in plain.chain(tables).map(|line| line.split(['<', ' ']).next().unwrap()) {
        // `InfoClass` has no C type of its own, and is checked inside `Class`.
        assert!(checked.contains(&name) || name == "InfoClass", "add {name} to the layouts in this file");
    }
}

/// The parameter types and the result type in the name of a function pointer type.
fn signature(rust_type: &str) -> Option<(Vec<&str>, &str)> {
    let (parameters, result) = rust_type.split_once("fn(")?.1.rsplit_once(") -> ")?;
    let mut depth = 0;
    let parameters = parameters.split(|character| {
        depth += i32::from(character == '(') - i32::from(character == ')');
        character == ',' && depth == 0
    });
    Some((parameters.map(str::trim).filter(|name| !name.is_empty()).collect(), result.trim_end_matches('>')))
}

fn c_type(rust_type: &str) -> &str {
    match rust_type {
        "i32" => "int32_t",
        "u32" => "uint32_t",
        "i64" => "int64_t",
        "u64" | "usize" => "uint64_t",
        pointer if pointer.starts_with('*') || pointer.contains("fn(") => "void *",
        other => panic!("no C type is known for {other}"),
    }
}

/// C has to accept a call with our parameter types: as many, pointers where it has pointers, and none narrowed.
#[test]
fn callbacks_have_the_signatures_of_the_headers() {
    let mut calls = Vec::new();
    for Layout { c: structure, fields, .. } in all_layouts() {
        for Field { c, rust_type, .. } in fields {
            let Some((parameters, result)) = signature(rust_type) else { continue };
            let values: Vec<_> = parameters.iter().map(|name| format!("({} volatile){{0}}", c_type(name))).collect();
            let call = format!("({structure}){{0}}.{c}({})", values.join(", "));
            calls.push(format!("if (0) {{ {} result = {call}; (void)result; }}", c_type(result)));
        }
    }
    assert!(calls.len() > 70, "the callbacks were not found");
    assert_c_agrees(&calls);
}
