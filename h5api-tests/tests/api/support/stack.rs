//! The ways in which the connector is stacked with others.

use super::*;

unsafe extern "C" {
    pub fn H5VLconnector_str_to_info(text: *const c_char, connector: hid_t, info: *mut *mut c_void) -> herr_t;
    pub fn H5VLfree_connector_info(connector: hid_t, info: *mut c_void) -> herr_t;
}

/// `H5VL_bypass_info_t`, and equally `H5VL_pass_through_info_t`.
#[repr(C)]
pub struct UnderInfo {
    pub id: hid_t,
    pub info: *mut c_void,
}

/// What the C macro `H5VL_PASSTHRU` gives.
pub fn h5vl_passthru() -> hid_t {
    unsafe extern "C" {
        #[cfg(hdf5_2)]
        static H5VL_PASSTHRU_g: hid_t;
        #[cfg(not(hdf5_2))]
        fn H5VL_pass_through_register() -> hid_t;
    }
    #[cfg(hdf5_2)]
    return unsafe { H5VL_PASSTHRU_g };
    #[cfg(not(hdf5_2))]
    return unsafe { H5VL_pass_through_register() };
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stack {
    Alone,
    AbovePassThrough,
    BelowPassThrough,
    AboveItself,
}

impl Stack {
    pub fn access(self, settings: &str) -> Access {
        match self {
            Self::Alone => Access::bypass(settings),
            Self::AbovePassThrough => {
                Access::bypass(&format!("under_vol=1;under_info={{under_vol=0;under_info={{}}}};{settings}"))
            }
            Self::AboveItself => Access::bypass(&format!("under_vol=518;under_info={{{settings}}};{settings}")),
            Self::BelowPassThrough => {
                let (access, mut under) =
                    (Access::by_environment(), UnderInfo { id: plugin::register(), info: null_mut() });
                h5!(H5VLconnector_str_to_info(c_string(settings).as_ptr(), under.id, &raw mut under.info));
                h5!(H5Pset_vol(*access.0, h5vl_passthru(), (&raw const under).cast()));
                h5!(H5VLfree_connector_info(under.id, under.info));
                access
            }
        }
    }

    /// Only a connector that lies on the native one goes direct, and only one that does not says so.
    #[track_caller]
    pub fn assert_routes(self, counts: &Counts) {
        let (lies_on_native, lies_on_another) = match self {
            Self::Alone | Self::BelowPassThrough => (true, false),
            Self::AbovePassThrough => (false, true),
            Self::AboveItself => (true, true),
        };
        let went_direct = (counts["direct_reads"] > 0, counts["direct_writes"] > 0);
        assert_eq!(went_direct, (lies_on_native, lies_on_native), "{self:?}: {counts:?}");
        assert_eq!(counts.reasons.contains_key("under_connector"), lies_on_another, "{self:?}: {counts:?}");
    }
}
