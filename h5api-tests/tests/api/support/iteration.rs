//! Running code from within one of HDF5's callbacks.

use super::*;

/// Runs `work` once, from the callback of `H5Literate2`. The file must have a link.
pub fn inside_iteration(file: &File, mut work: impl FnMut()) {
    unsafe extern "C" fn visit(_: hid_t, _: *const c_char, _: *const H5L_info2_t, work: *mut c_void) -> herr_t {
        unsafe { (*work.cast::<&mut dyn FnMut()>())() };
        1
    }
    let mut work: &mut dyn FnMut() = &mut work;
    let (index, order) = (H5_index_t::H5_INDEX_NAME, H5_iter_order_t::H5_ITER_NATIVE);
    assert_eq!(h5!(H5Literate2(*file.id, index, order, null_mut(), Some(visit), (&raw mut work).cast())), 1);
}
