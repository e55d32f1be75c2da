//! A failure never turns into fill values, and we store nothing that the host cannot read.

use std::fs;

use super::rows;
use crate::support::*;

/// Runs `work` while HDF5 records no errors, on hosts that can do so.
fn with_paused_errors<T>(work: impl FnOnce() -> T) -> T {
    let call = |name: &CStr| {
        let address = unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) };
        let function: Option<extern "C" fn(hid_t) -> herr_t> = unsafe { std::mem::transmute(address) };
        assert!(function.is_none_or(|function| function(H5E_DEFAULT) >= 0));
    };
    call(c"H5Epause_stack");
    let result = work();
    call(c"H5Eresume_stack");
    result
}

#[test]
fn a_damaged_index_fails_every_transfer_although_errors_are_paused() {
    let sandbox = Sandbox::new();
    let (path, spec) = (sandbox.path("paused.h5"), Spec::ints(&[2000, 512]).chunked(&[2, 512]));
    let indexes = [(H5F_LIBVER_EARLIEST, &b"TREE\x01\x00"[..]), (H5F_LIBVER_LATEST, b"FADB")];
    for (spec, (format, signature)) in
        [spec.clone(), spec.compressed()].iter().flat_map(|spec| indexes.map(|each| (spec, each)))
    {
        Access::native().format(format).create(&path).create_dataset(DATA, spec).populate();
        let mut image = fs::read(&path).unwrap();
        let starts: Vec<_> = places_of(&image, signature);
        for at in starts {
            image[at] = b'X';
        }
        fs::write(&path, image).unwrap();
        for access in [Access::native(), Access::by_default(), Access::direct(), Access::direct().core(false)] {
            for open in [Access::open, Access::open_writable] {
                let dataset = open(&access, &path).dataset(DATA);
                for transfer in [rows(0, 16, 512), rows(1, 600, 512), Transfer::whole()] {
                    let bytes = untouched(transfer.arguments(&dataset).buffer_bytes);
                    let outcomes = with_paused_errors(|| {
                        [dataset.try_read(&transfer).is_ok(), dataset.try_write(&transfer, &bytes).is_ok()]
                    });
                    assert_eq!(outcomes, [false; 2], "{transfer:?} of {spec:?}");
                }
            }
        }
    }
}

fn places_of(bytes: &[u8], text: &[u8]) -> Vec<usize> {
    (0..bytes.len()).filter(|&at| bytes[at] == text[0] && bytes[at..].starts_with(text)).collect()
}

/// Refreshing one of two handles leaves HDF5 unable to find chunks.
#[test]
fn a_read_after_refreshing_another_handle_is_right_or_fails() {
    isolated(|sandbox| {
        let spec = Spec::ints(&[600, 500]).chunked(&[50, 60]);
        let limits = [[600, 500], [UNLIMITED, 500], [600, UNLIMITED], [UNLIMITED; 2]];
        for spec in limits
            .iter()
            .flat_map(|limits| [spec.clone(), spec.clone().compressed()].map(|spec| spec.growing_to(limits)))
        {
            let path = sandbox.file_with(&spec);
            let expected = read_natively(&path);
            for (refresher, reads_first) in
                [Access::by_default, Access::native].into_iter().flat_map(|each| [(each, false), (each, true)])
            {
                let (dataset, other) =
                    (Access::by_default().open(&path).dataset(DATA), refresher().open(&path).dataset(DATA));
                if reads_first {
                    assert_direct(|| dataset.read_all());
                }
                h5!(H5Drefresh(*other.id));
                for (start, count) in [(0, 600), (100, 200)] {
                    if let Ok(read) = dataset.try_read(&rows(start, count, 500)) {
                        assert_same(&read, &expected[start as usize * 2000..][..read.len()], &format!("{spec:?}"));
                    }
                }
            }
        }
    });
}

/// Stands for a filter that was built without the compressor that its parameters name, and so does something else.
unsafe extern "C" fn invert(
    _: c_uint,
    _: usize,
    _: *const c_uint,
    len: usize,
    _: *mut usize,
    bytes: *mut *mut c_void,
) -> usize {
    unsafe { std::slice::from_raw_parts_mut((*bytes).cast::<u8>(), len) }.iter_mut().for_each(|byte| *byte = !*byte);
    len
}

/// The same, for one that fails.
unsafe extern "C" fn refuse(
    _: c_uint,
    _: usize,
    _: *const c_uint,
    _: usize,
    _: *mut usize,
    _: *mut *mut c_void,
) -> usize {
    0
}

#[test]
fn a_compressor_that_the_hosts_filter_lacks_is_never_stored() {
    use hdf5_metno_sys::h5z::{H5Z_CLASS_T_VERS, H5Z_class2_t, H5Z_func_t, H5Zregister};
    type Adjust = fn(hid_t);
    fn set(dcpl: hid_t, id: H5Z_filter_t, params: &[c_uint]) {
        h5!(H5Pset_filter(dcpl, id, H5Z_FLAG_OPTIONAL, params.len(), params.as_ptr()));
    }
    isolated(|sandbox| {
        let bitshuffle_zstd = |dcpl| set(dcpl, 32008, &[0, 5, 4, 0, 3, 3]);
        let blosc_zstd = |dcpl| set(dcpl, 32001, &[2, 2, 4, 100 * 2048, 5, 1, 5]);
        let filters: [(_, H5Z_func_t, Adjust); 2] =
            [(32008, Some(invert), bitshuffle_zstd), (32001, Some(refuse), blosc_zstd)];
        for (id, filter, adjust) in filters {
            let (version, name) = (H5Z_CLASS_T_VERS as c_int, c"lacking".as_ptr());
            let class = H5Z_class2_t {
                version,
                id,
                encoder_present: 1,
                decoder_present: 1,
                name,
                can_apply: None,
                set_local: None,
                filter,
            };
            h5!(H5Zregister((&raw const class).cast()));
            let (path, spec) =
                (sandbox.path("lacking.h5"), Spec::ints(&[1000, 512]).chunked(&[100, 512]).adjusted(adjust));
            let data: Vec<_> = (0..512_000_u32).flat_map(|n| (n % 100).to_ne_bytes()).collect();
            let dataset = Access::by_default().create(&path).create_dataset(DATA, &spec);
            assert_native("filter", || dataset.write(&Transfer::whole(), &data));
            drop(dataset);
            assert_same(&read_natively(&path), &data, "without the connector");
            assert_same(&Access::by_default().open(&path).dataset(DATA).read_all(), &data, "with it");
        }
    });
}
