//! Building datatypes.

use super::*;

pub fn size(datatype: hid_t) -> usize {
    unsafe { H5Tget_size(datatype) }
}

/// Every integer and float width in both byte orders, with a name.
pub fn numeric() -> Vec<(&'static str, hid_t)> {
    macro_rules! named {
        ($($name:ident)*) => { vec![$((stringify!($name), *$name)),*] };
    }
    named!(
        H5T_STD_I8LE H5T_STD_I8BE H5T_STD_I16LE H5T_STD_I16BE H5T_STD_I32LE H5T_STD_I32BE H5T_STD_I64LE H5T_STD_I64BE
        H5T_STD_U8LE H5T_STD_U8BE H5T_STD_U16LE H5T_STD_U16BE H5T_STD_U32LE H5T_STD_U32BE H5T_STD_U64LE H5T_STD_U64BE
        H5T_IEEE_F32LE H5T_IEEE_F32BE H5T_IEEE_F64LE H5T_IEEE_F64BE
    )
}

/// Whether a conversion between numeric types has to go direct. In 1.14, HDF5's software routine for narrowing a float
/// has faults that the connector leaves to it.
pub fn converts_directly(source: hid_t, target: hid_t) -> bool {
    let is_float = |datatype| unsafe { H5Tget_class(datatype) } == H5T_FLOAT;
    let is_swapped = |datatype| unsafe { H5Tget_order(datatype) != H5Tget_order(*H5T_NATIVE_FLOAT) };
    let narrows = is_float(source) && is_float(target) && size(source) > size(target);
    cfg!(hdf5_2) || !(narrows && (is_swapped(source) || is_swapped(target)))
}

/// `H5T_VARIABLE` as the length gives a variable-length string.
pub fn string(length: usize) -> Id {
    let string = Id(h5!(H5Tcopy(*H5T_C_S1)));
    h5!(H5Tset_size(*string, length));
    string
}

/// Each member is a name, an offset and a type.
pub fn compound(size: usize, members: &[(&str, usize, hid_t)]) -> Id {
    let compound = Id(h5!(H5Tcreate(H5T_class_t::H5T_COMPOUND, size)));
    for &(name, offset, datatype) in members {
        h5!(H5Tinsert(*compound, c_string(name).as_ptr(), offset, datatype));
    }
    compound
}

pub fn enumeration(members: &[(&str, i16)]) -> Id {
    let enumeration = Id(h5!(H5Tenum_create(*H5T_NATIVE_INT16)));
    for (name, value) in members {
        h5!(H5Tenum_insert(*enumeration, c_string(name).as_ptr(), std::ptr::from_ref(value).cast()));
    }
    enumeration
}

pub fn array(element: hid_t, shape: &[u64]) -> Id {
    Id(h5!(H5Tarray_create2(element, shape.len() as c_uint, shape.as_ptr())))
}

/// One type of each fixed-size class, with odd sizes, padding and nesting among them.
pub fn fixed_size() -> Vec<Id> {
    let copy = |datatype| Id(h5!(H5Tcopy(datatype)));
    let opaque = Id(h5!(H5Tcreate(H5T_class_t::H5T_OPAQUE, 5)));
    h5!(H5Tset_tag(*opaque, c"five bytes".as_ptr()));
    let colour = enumeration(&[("red", 0), ("green", 1), ("blue", -7)]);
    let padded = compound(24, &[("flag", 0, *H5T_STD_U8LE), ("x", 8, *H5T_IEEE_F64LE), ("n", 16, *H5T_STD_I16BE)]);
    let vector = array(*H5T_IEEE_F32LE, &[3]);
    let nested = compound(45, &[("in", 0, *padded), ("name", 24, *string(7)), ("v", 31, *vector), ("c", 43, *colour)]);
    let mut all = vec![string(1), string(13), array(*H5T_STD_I16LE, &[3, 5]), array(*padded, &[2])];
    all.extend([opaque, colour, padded, nested]);
    all.extend([*H5T_STD_U8LE, *H5T_STD_I16BE, *H5T_IEEE_F64BE, *H5T_NATIVE_LDOUBLE, *H5T_STD_B32LE].map(copy));
    all
}
