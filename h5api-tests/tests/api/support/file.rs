//! Opening files through one connector or another.

use std::path::Path;

use super::*;

/// The name of the dataset in a file that has only one.
pub const DATA: &str = "data";

/// A file access property list.
pub struct Access(pub Id);

impl Access {
    /// Whichever connector the environment names.
    pub fn by_environment() -> Self {
        Self(Id::list(*H5P_CLS_FILE_ACCESS))
    }

    /// HDF5 without the connector.
    pub fn native() -> Self {
        let access = Self::by_environment();
        h5!(H5Pset_vol(*access.0, *native_connector(), null()));
        access
    }

    pub fn bypass(settings: &str) -> Self {
        let access = Self::by_environment();
        plugin::set_fapl(*access.0, Some(settings)).unwrap();
        access
    }

    /// The connector, direct wherever that is correct, and with a pool even on a machine with one CPU.
    pub fn direct() -> Self {
        Self::bypass("route=direct;nthreads=4;")
    }

    /// The connector as people use it.
    pub fn by_default() -> Self {
        Self::bypass("")
    }

    /// The connector, relaying everything.
    pub fn relayed() -> Self {
        Self::bypass("route=native;")
    }

    pub fn format(self, oldest: H5F_libver_t) -> Self {
        h5!(H5Pset_libver_bounds(*self.0, oldest, H5F_LIBVER_LATEST));
        self
    }

    pub fn latest_format(self) -> Self {
        self.format(H5F_LIBVER_LATEST)
    }

    /// Sets the size of HDF5's chunk cache for each dataset.
    pub fn chunk_cache(self, bytes: usize) -> Self {
        h5!(H5Pset_cache(*self.0, 0, 20_011, bytes, 0.75));
        self
    }

    pub fn core(self, backed_by_file: bool) -> Self {
        h5!(H5Pset_fapl_core(*self.0, 1 << 16, backed_by_file.into()));
        self
    }

    pub fn create(&self, path: &Path) -> File {
        self.create_with(path, H5P_DEFAULT)
    }

    pub fn create_with(&self, path: &Path, fcpl: hid_t) -> File {
        File { id: Id(h5!(H5Fcreate(c_string(path).as_ptr(), H5F_ACC_TRUNC, fcpl, *self.0))) }
    }

    pub fn try_open(&self, path: &Path, flags: c_uint) -> H5Result<File> {
        try_h5!(H5Fopen(c_string(path).as_ptr(), flags, *self.0)).map(|id| File { id: Id(id) })
    }

    pub fn open(&self, path: &Path) -> File {
        self.try_open(path, H5F_ACC_RDONLY).unwrap()
    }

    pub fn open_writable(&self, path: &Path) -> File {
        self.try_open(path, H5F_ACC_RDWR).unwrap()
    }
}

pub fn native_connector() -> Id {
    Id(h5!(H5VLget_connector_id_by_name(c"native".as_ptr())))
}

/// A file creation property list.
pub fn user_block(bytes: u64) -> Id {
    let fcpl = Id::list(*H5P_CLS_FILE_CREATE);
    h5!(H5Pset_userblock(*fcpl, bytes));
    fcpl
}

pub struct File {
    pub id: Id,
}

impl File {
    pub fn create_dataset(&self, name: &str, spec: &Spec) -> Dataset {
        let (name, space, dcpl) = (c_string(name), spec.space(), spec.creation_list());
        let id = h5!(H5Dcreate2(*self.id, name.as_ptr(), spec.datatype, *space, H5P_DEFAULT, *dcpl, H5P_DEFAULT));
        Dataset { id: Id(id) }
    }

    pub fn dataset(&self, name: &str) -> Dataset {
        self.dataset_with(name, H5P_DEFAULT)
    }

    pub fn dataset_with(&self, name: &str, dapl: hid_t) -> Dataset {
        Dataset { id: Id(h5!(H5Dopen2(*self.id, c_string(name).as_ptr(), dapl))) }
    }

    pub fn delete(&self, name: &str) {
        h5!(H5Ldelete(*self.id, c_string(name).as_ptr(), H5P_DEFAULT));
    }

    pub fn try_flush(&self) -> H5Result<()> {
        try_h5!(H5Fflush(*self.id, H5F_scope_t::H5F_SCOPE_LOCAL)).map(drop)
    }

    pub fn flush(&self) {
        self.try_flush().unwrap();
    }

    pub fn connector_name(&self) -> String {
        let mut name = [0_u8; 64];
        let length = h5!(H5VLget_connector_name(*self.id, name.as_mut_ptr().cast(), name.len()));
        String::from_utf8_lossy(&name[..length as usize]).into_owned()
    }
}
